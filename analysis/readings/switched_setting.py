"""The MPC's or the affine rule's decisions as a setting, a plan and set points to fall back on."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from analysis.readings.history import History, When, levels_holding
from analysis.readings.plan import fallback_table, plan_table
from analysis.readings.switching import switching_from_readings
from networks.profile import Profile, clock
from networks.support.words import some
from synthesis.identification.surrogate import PumpModel
from synthesis.mpc.level_control import fallback_levels, low_levels_m
from synthesis.mpc.policy import PumpPolicy
from synthesis.mpc.switcher import Decision


class _Run(NamedTuple):
    on_s: int
    off_s: int
    speed: float | None


def switched_setting(
    policy: PumpPolicy, history: History, price: Profile | None, when: When
) -> tuple[dict[str, Any], list[str]]:
    model = policy.design.model
    followed = switching_from_readings(policy, history, price, when)
    opening_s = model.clock_start_s + history.last * model.period_s
    runs, speeds, planned = {}, {}, {}
    levels_m: dict[str, list[float]] = {}
    for name in model.pumps:
        coming = _runs(name, followed.decisions[:1], model.period_s, by_speed=False)
        runs[name] = [(clock(opening_s + run.on_s), clock(opening_s + run.off_s)) for run in coming]
        speeds[name] = [
            {"from": clock(opening_s + run.on_s), "to": clock(opening_s + run.off_s), "speed": run.speed}
            for run in _runs(name, followed.decisions[:1], model.period_s, by_speed=True)
            if run.speed
        ]
        planned[name] = [run[:2] for run in _runs(name, followed.decisions, model.period_s, by_speed=False)]
    for store, volumes_m3 in zip(model.stores, followed.volumes_m3.T, strict=True):
        levels_m |= levels_holding(volumes_m3, store.tanks)
    setting = {
        "runs": runs,
        "speeds": {name: each for name, each in speeds.items() if each},
        "plan": plan_table(history, when, levels_m, model.per_day, planned),
        "fallback": fallback_table(fallback_levels(policy.design, followed.out)),
        "low_levels_m": low_levels_m(policy.design, followed.out),
        "notes": followed.notes,
    }
    return setting, [*followed.warnings, *_stranded(model, followed.out)]


def _runs(pump: str, decisions: Sequence[Decision], period_s: int, by_speed: bool) -> list[_Run]:
    """With `by_speed`, a new speed is a new run."""
    legs = [(at * period_s + after_s, speeds) for at, each in enumerate(decisions) for after_s, speeds in each.legs]
    ends_s = [after_s for after_s, _ in legs[1:]] + [len(decisions) * period_s]
    runs: list[_Run] = []
    for (after_s, speeds), end_s in zip(legs, ends_s, strict=True):
        if pump not in speeds:
            continue
        if runs and runs[-1].off_s == after_s and not (by_speed and runs[-1].speed != speeds[pump]):
            runs[-1] = runs[-1]._replace(off_s=end_s)
        else:
            runs.append(_Run(after_s, end_s, speeds[pump]))
    return runs


def _stranded(model: PumpModel, out: Sequence[str]) -> Iterator[str]:
    """A warning for the sound pumps that the policy only ever runs beside one that is out."""
    for group in (group for group in model.groups if set(group.pumps) & set(out)):
        left = [len(set(kind).difference(out)) for kind in group.kinds]
        usable = [each for each in group.combinations if all(map(int.__le__, each, left))]
        kinds = (kind for at, kind in enumerate(group.kinds) if not any(each[at] for each in usable))
        if idle := [name for kind in kinds for name in kind if name not in out]:
            yield (
                f"The policy runs pump {some(idle)} only beside one that is out. Run it on its set points to fall back "
                "on, or solve again with --unavailable."
            )
