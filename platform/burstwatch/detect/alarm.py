"""An alarm: one incident, however many hours and methods saw it."""

from dataclasses import dataclass, field

from burstwatch.detect.baseline import Baseline

OUTCOMES = ("confirmed", "dismissed", "passed", "held")
HELD_H = 24


@dataclass
class Vigil:
    """What the policy needs to follow an open alarm's flow and to notice its repair."""

    baseline: Baseline
    since: int  # the flow has been steady, apart from this leak, since this hour
    least_lps: float  # the leak is over when its flow falls well below this
    # For each open alarm, keyed by the hour it was raised: the evidence that it has stopped, and the hour it did.
    stopping: dict[str, tuple[float, int]] = field(default_factory=dict)


@dataclass(eq=False)
class Alarm:
    """Times are hours. `raised` and `ended` are when a job said so; `onset` and `stopped` are estimates."""

    raised: int
    onset: int
    flow_lps: float
    margin_lps: float
    methods: list[str]  # the first raised it
    reason: str
    vigil: Vigil | None  # None once it has ended
    probability: float | None = None
    stopped: int | None = None
    ended: int | None = None
    verdict: str | None = None
    judged: int | None = None
    id: int | None = None

    def verdict_by(self, hour: int) -> str | None:
        """The operator's verdict, if it was given before this hour."""
        return self.verdict if self.judged is not None and self.judged < hour else None

    def outcome_by(self, hour: int) -> str:
        """The verdict, or without one whether the rise passed within a day of the alarm, as a customer's draw does."""
        passed = self.stopped is not None and self.stopped - self.raised < HELD_H
        return self.verdict_by(hour) or ("passed" if passed else "held")
