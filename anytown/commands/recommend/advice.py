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
class Option:
    """A policy that saves more than the advice, by easing one limit. Its figures are those of its validation."""

    limit: str  # pressure or storage
    gives_up: str
    saving_share: float
    yearly_saving: float
    method: str
    folder: str = ""  # inside that of the recommendation


@dataclass(frozen=True)
class Spread:
    """Of demand, as the settings of these names have it."""

    temporal: float
    spatial: float


@dataclass(frozen=True)
class Recommendation:
    """`method` is None where the advice is to change nothing."""

    method: str | None
    candidates: tuple[Candidate, ...] = ()
    obstacle: str | None = None  # why no method was tried
    today: Candidate | None = None  # the rival, on the same demands as the candidates
    withdrawn: tuple[str, ...] = ()  # the methods that were chosen, and that the validation then contradicted
    year: Year | None = None  # where the validation's mean day does not stand for it
    simple_rule: Candidate | None = None  # what an engineer would set in five minutes, as far as it holds
    ceiling_share: float | None = None  # an estimate of the most that any control could save
    options: tuple[Option, ...] = ()  # the limit that costs most is eased by the first
    hindrance: str | None = None  # what a bolder plan would have saved, and why it was not taken
    claims_saving: bool = True  # False for controls that are offered because the INP's own do not work
    fit_spread: Spread | None = None  # at which controls that are not fit for service would be
    days: int | None = None  # on which the methods were compared
    first_seed: int | None = None  # whose validation contradicted the first choice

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
