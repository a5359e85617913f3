"""What the reader assumed or left out, told once however many files it holds for."""

from burstwatch.words import listing


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, subject: str, text: str) -> None:
        """Say `text` of a file or sensor."""
        self._subjects.setdefault(text, {})[subject] = None

    def lines(self) -> tuple[str, ...]:
        return tuple(f"{listing(subjects)}: {text}." for text, subjects in self._subjects.items())
