"""What the reader assumed or left out, told once however many files it holds for."""

from collections.abc import Iterable

LISTED = 8
QUOTED_CHARS = 60


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, subject: str, text: str) -> None:
        """Say `text` of a file or sensor."""
        self._subjects.setdefault(text, {})[subject] = None

    def lines(self) -> tuple[str, ...]:
        return tuple(f"{listing(subjects)}: {text}." for text, subjects in self._subjects.items())


def listing(names: Iterable[str]) -> str:
    every = list(names)
    rest = f" and {len(every) - LISTED} more" if len(every) > LISTED else ""
    return ", ".join(every[:LISTED]) + rest


def quoted(cell: str) -> str:
    """A cell made safe and short enough for a one-line message."""
    return repr(cell if len(cell) <= QUOTED_CHARS else cell[:QUOTED_CHARS] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
