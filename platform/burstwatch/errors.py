"""The one exception that reaches users without a traceback."""


class BurstwatchError(Exception):
    """Something the user can mend. The message is one sentence that names the cause and the cure."""
