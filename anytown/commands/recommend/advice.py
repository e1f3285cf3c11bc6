"""What a recommendation and its stress tests found, as plain data."""

from dataclasses import asdict, dataclass
from typing import Any

from analysis.judging.year import Year
from analysis.stress.cases import StressCase
from analysis.stress.impacts import Impact


@dataclass(frozen=True)
class Candidate:
    """A method, as it did on the demands on which the methods were compared. Costs are for a day."""

    method: str
    title: str
    rejected: str | None = None  # why it is not recommended
    net_cost: float | None = None
    saving_share: float | None = None
    failed_days: int | None = None
    same_service: bool | None = None
    max_starts: int | None = None


@dataclass(frozen=True)
class Recommendation:
    """`method` is None where the advice is to change nothing."""

    method: str | None
    candidates: tuple[Candidate, ...] = ()
    obstacle: str | None = None  # why no method was tried
    today: Candidate | None = None  # the rival, on the same demands as the candidates
    withdrawn: tuple[str, ...] = ()  # the methods that were chosen, and that the validation then contradicted
    year: Year | None = None  # where the validation's mean day does not stand for it

    def summary(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class StressResult:
    case: StressCase
    policy: Impact | None  # None where there is no policy
    today: Impact

    @property
    def is_worse(self) -> bool:
        """Whether consumers fare clearly worse under the policy: by a tenth, in time or in water."""
        ours, theirs = self.policy, self.today
        if ours is None or ours.hours_to_loss is None:
            return False
        sooner = theirs.hours_to_loss is None or ours.hours_to_loss < 0.9 * theirs.hours_to_loss
        return sooner or ours.unmet_m3 > 1.1 * theirs.unmet_m3

    def summary(self) -> dict[str, Any]:
        impacts = {"policy": self.policy and asdict(self.policy), "today": asdict(self.today)}
        return {"case": self.case.name, "title": self.case.title, "worse": self.is_worse, **impacts}
