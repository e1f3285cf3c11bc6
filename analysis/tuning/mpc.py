"""Try a design for real pumps in EPANET, and tighten it until its trials hold."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from analysis.simulation.validation import Validation
from analysis.tuning.pressure_limits import PressureLimits
from analysis.tuning.tightening import Tightening
from analysis.tuning.trials import Trials
from networks.bill import PeakWindow
from networks.support import progress
from synthesis.controllers.switching import SwitchingController
from synthesis.identification.identify import Identification
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.peak_power import halfway, passes, with_charges

Build = Callable[[MpcDesign], SwitchingController]
Tried = tuple[MpcDesign, Validation]


def tune(design: MpcDesign, identified: Identification, trials: Trials, build: Build, rule_runs: bool) -> Tried:
    """The design whose trial had the fewest failed days, the latest among equals; and that trial.

    Where the affine rule runs, its guarantee needs more than a trial without faults: each group must have starts
    enough to follow it, and no tank may come near to empty before its store does.
    """
    tuning = design.parameters
    pressures = PressureLimits(identified, trials)
    design = replace(design, fine_tolerance=trials.fine_tolerance is not False)
    tried: list[Tried] = []
    clean = 0
    excess = np.zeros(len(design.model.stores))
    # Under today's service, each further group is a further way to miss a limit.
    clean_rounds = max(tuning.clean_trials, len(design.model.groups) if trials.aims.min_fill else 0)
    for number in range(tuning.trials):
        progress.stage("Tightening the policy in trial %d of at most %d", number + 1, tuning.trials)
        controller = build(design)
        controller.decisions = []
        trial = trials.run(controller, number)
        if design.fine_tolerance and trials.fine_tolerance is None and trial.cut_short:
            design = replace(design, fine_tolerance=False)
            continue
        tried.append((design, trial))
        excess = np.max([excess, *(each.excess for each in controller.decisions)], axis=0)
        least_failed = min(each.failed_days / max(each.days, 1) for _, each in tried)
        hopeless = number + 1 >= tuning.trials / 2 and least_failed > tuning.hopeless_share
        if not trial.complete_days or trial.broken_days or hopeless:
            break
        may_empty = identified.dry | (identified.emptied & (not trial.failed_days))
        tightening = Tightening(design, trial, controller.decisions[: len(trial.series["cost"])], may_empty)
        tightening.empty_tanks()
        tightening.low_tanks(trials.aims.fill_deficits(trial))
        if rule_runs:
            tightening.lagging_tanks()
        levels_held = tightening.levels()
        pressures.tighten(tightening)
        tightening.full_tanks()
        tightening.groups_out_of_starts(in_trouble=not rule_runs)
        if trials.aims.min_fill and number == 1:
            tightening.cheap_margins()
        held = levels_held and trials.aims.min_fill and not trials.aims.missed_days(trial)
        clean = clean + 1 if held or not tightening.changed else 0
        if clean == clean_rounds:
            break
        design = tightening.design() if tightening.changed else design
    best, trial = min(reversed(tried or [(design, trial)]), key=lambda each: trials.aims.rank(each[1]))
    allowed_excess = np.maximum(tuning.excess_factor * excess, 1) if tried else None
    return replace(best, fine_tolerance=design.fine_tolerance, allowed_excess=allowed_excess), trial


def cap_power(
    design: MpcDesign, trial: Validation, charges: Sequence[PeakWindow], trials: Trials, build: Build
) -> Tried:
    """Of caps on power that allow for more and for less demand, that whose trial is cheapest and no less safe."""
    tried = [(design, trials.run(build(design), design.parameters.trials))]
    proposed = [with_charges(design, charges, m3) for m3 in (design.swing_m3, design.spell_m3, 0 * design.spell_m3)]
    for candidate in (*proposed, *(halfway(design, each, charges) for each in proposed[:2])):
        if not any(np.array_equal(candidate.avoided, known.avoided) for known, _ in tried):
            tried.append((candidate, trials.run(build(candidate), design.parameters.trials)))
    # A trial raises a floor by a step beyond what it found needed. That margin is not worth a month's charge.
    for candidate in [candidate for candidate, run in tried if _risks_a_peak(candidate, run)]:
        deeper = replace(candidate, peak_depth=design.parameters.step)
        tried.append((deeper, trials.run(build(deeper), design.parameters.trials)))
    worst = max(trials.aims.rank(trial), trials.aims.rank(tried[0][1]))
    safe = (each for each in tried if trials.aims.rank(each[1]) <= worst)
    return min(safe, key=lambda each: (each[1].mean_cost, -each[0].peak_depth))


def _risks_a_peak(design: MpcDesign, trial: Validation) -> bool:
    """Whether it passed a cap, or reached a floor and so came near to that."""
    caps_kw = design.charge_caps_kw.items() if trial.complete_days else ()
    return any(
        trial.curtailed_days or passes(design, trial.series["charged_kw"][:, at], cap_kw).any()
        for at, cap_kw in caps_kw
    )
