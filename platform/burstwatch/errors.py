"""The exceptions that reach users without a traceback."""


class BurstwatchError(Exception):
    """Something the user can mend. The message is one sentence that names the cause and the cure."""


class NothingToDoError(BurstwatchError):
    """A site lacks what the job needs, as yet. A command says so and fails; a schedule says so and goes on."""


class QuestionError(BurstwatchError):
    """A change would erase something, or looks like a slip. The message says why. It is made once the user is sure."""
