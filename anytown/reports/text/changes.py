"""What would change besides the cost: the water from each source, each pump's work, and the controls that go."""

from collections.abc import Iterator

from analysis.judging.comparison import Comparison
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.reports.text.tables import Table
from networks.inp.replaced import timers_and_rules
from networks.support.display import VOLUME
from networks.support.words import number

_NOTABLE_SHARE = 0.1  # of what a source gives today
_TRICKLE_SHARE = 1e-3  # of the demand, under which a change is none
_OF_PUMPS = {"hours": "Hours a day", "energy_kwh": "kWh a day", "peak_kw": "Peak, kW", "starts": "Starts a day"}


def changes(result: Outcome) -> Iterator[str]:
    """For the verdict."""
    if (against := result.fair_comparison) and against.days:
        yield from _moved_sources(against)
    policy, run = result.policy, result.validation
    if policy and run and run.switches_pumps:
        pumps = policy.level_controls.pumps if policy.level_controls else method_of(policy).switched_pumps(policy)
        assert result.network is not None
        if replaced := list(timers_and_rules(result.network, dict.fromkeys([*pumps, *run.limits.unavailable]))):
            yield f"It replaces {'; '.join(replaced)}, so check that none of that stands for a licence or an interlock."


def _moved_sources(against: Comparison) -> Iterator[str]:
    ours, theirs = against.run.source_figures(), against.rival.source_figures()
    for name in ours:
        now_m3, before_m3 = ours[name]["mean_daily_m3"], theirs[name]["mean_daily_m3"]
        trickle_m3 = _TRICKLE_SHARE * against.run.network.daily_demand_m3
        if abs(now_m3 - before_m3) > max(_NOTABLE_SHARE * before_m3, trickle_m3):
            by = f"{100 * abs(now_m3 / before_m3 - 1):.0f} % " if before_m3 > trickle_m3 else ""
            yield (
                f"It takes {by}{'more' if now_m3 > before_m3 else 'less'} water from source {name}: "
                f"{VOLUME.text(now_m3)} a day against {VOLUME.text(before_m3)} today."
            )


def change_table(result: Outcome) -> Table | None:
    against = result.fair_comparison
    if not (against and against.days):
        return None
    runs = against.rival, against.run
    sources = [run.source_figures() for run in runs]
    pumps = [run.pump_figures() for run in runs]
    rows = [
        [f"Source {name}", f"{label}, {VOLUME.unit}", *(number(VOLUME(each[name][key])) for each in sources)]
        for name in sources[1]
        for key, label in (("mean_daily_m3", "Mean day"), ("max_daily_m3", "Greatest day"))
    ]
    rows += [
        [f"Pump {name}", label, *(f"{each[name][key]:,.1f}" for each in pumps)]
        for name in pumps[1]
        for key, label in _OF_PUMPS.items()
    ]
    if "carbon_kg" in against.run.series:
        rows.append(["Carbon", "kg of CO₂ a day", *(number(run.by_day("carbon_kg").mean()) for run in runs)])
    columns = ["", "Figure", "Today", "Policy" if result.policy else "This run"]
    return Table(columns, rows, ["text", "text", "number", "number"])
