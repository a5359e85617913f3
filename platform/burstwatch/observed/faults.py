"""What can be wrong with a pressure logger."""

from dataclasses import dataclass

CLOCK, UNIT, LEVEL, TOO_HIGH, MISPLACED = "clock", "unit", "level", "too high", "misplaced"
AGREE_M = 1.5  # neighbours whose gaps to the model are typically this close to each other's can judge a logger


@dataclass(frozen=True)
class LoggerFault:
    sensor: str
    kind: str
    value: float  # minutes ahead, a factor to metres, or metres too high
    text: str

    @property
    def is_corrected(self) -> bool:
        return self.kind in (CLOCK, UNIT, LEVEL)

    def confirms(self, earlier: "LoggerFault") -> bool:
        """One of the same kind. A level that has hardly moved stands, lest the readings get a step from it."""
        return not self.is_corrected or abs(self.value - earlier.value) <= AGREE_M * (self.kind == LEVEL)
