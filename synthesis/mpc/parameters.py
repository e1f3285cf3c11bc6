"""The MPC's tuning constants. They are saved with a policy, so a later default does not change how it runs."""

from typing import Annotated

from pydantic import Field

from networks.schema import Number, Schema
from synthesis.identification.estimation import RECENCY

Share = Annotated[Number, Field(gt=0, le=1)]
Factor = Annotated[Number, Field(gt=0, le=1000)]
Count = Annotated[int, Field(ge=1, le=1000)]


class MpcParameters(Schema):
    """A fill is a share of a store's usable volume. A pump period is one pump's cost or water for one period.

    The names are keys of policy.json. A file without them has these defaults, which are those of format 1.
    """

    # The estimator.
    bias_weight: Share = RECENCY  # of the last prediction error in the bias: one odd reading should move it little
    bias_decay: Share = 0.85  # of the bias, for each period ahead: demand drifts back to its forecast

    # The limits on volumes.
    lasting_demand: Share = 0.4  # of the uncertainty radius: demand stays this high for hours, but not at its edge
    widest_margin: Share = 0.2  # of the room between the limits: a small store must keep room to cycle
    highest_floor: Share = 0.65  # of that room, for the same reason
    first_headroom: Share = 0.4  # of the margin, under the top: a full tank is harmless until a trial shows otherwise
    least_headroom: Share = 0.02  # of that room: EPANET shuts a tank a little before it is full

    # The horizon LP.
    shortfall_penalty: Factor = 30.0  # for a m³ under the floor, in dearest m³: no tariff is worth running low
    spill_penalty: Factor = 5.0  # for a m³ over the ceiling, in dearest m³: a full tank is the lesser evil
    barred_cost: Factor = 20.0  # of a barred combination, in its group's dearest periods: less than running dry
    barred_factor: Factor = 100.0  # on that cost while no store is running out, so that the bar holds
    switch_penalty: Share = 0.1  # in pump periods: an LP cannot count starts, so a switch has a price
    switch_weights: tuple[Share, Share, Share, Share] = (1.0, 0.7, 0.5, 0.3)  # by period ahead: later plans may change
    scarcity_factors: tuple[Factor, Factor, Factor] = (30.0, 6.0, 2.0)  # on it with -1, 0 and 1 starts to spare
    most_switch_cost: Factor = 10.0  # in pump periods: saving a start must never let a store run low
    most_switches: Count = 3  # in a period, when counting the starts that a store needs: it bounds that count

    # The switching logic, which scores in m³ of departure from the plan.
    start_weight: Factor = 1.5  # on the LP's switch penalty: here a start is really spent
    most_start_weight: Factor = 2.0  # in pump periods: beyond it the plan would no longer be followed
    under_weights: tuple[Factor, Factor] = (6.0, 60.0)  # of a m³ under the floor and the least volume: safety first
    over_weights: tuple[Factor, Factor] = (1.0, 3.0)  # of a m³ over the ceiling and the most volume, which is milder
    least_effect: Share = 0.02  # of a group's greatest effect on a store: smaller ones are the regression's noise
    least_duty: Share = 0.01  # of a period: smaller duty fractions are the LP's rounding
    most_times: Count = 30  # switching times tried in a period: finer ones gain nothing, and take longer
    few_combinations: Count = 6  # up to which all of a group's are tried: the work grows with the square

    # The tightening in trials.
    trials: Count = 10  # at most: each takes about a seventh of a validation
    clean_trials: Count = 2  # in a row that end the tightening: one may be luck
    step: Share = 0.06  # in fill, by which a limit moves: a few trials must be able to cross the range
    highest_least_fill: Share = 0.8  # in fill: above it a store is no storage
    lowest_ceiling: Share = 0.94  # in fill: an empty tank is worse than a full one
    narrowest_band: Share = 0.15  # in fill, between the limits: less would use up the starts
    fill_for_pressure: Share = 0.6  # in fill: beyond it, running a pump is the cheaper way to keep a pressure
    near_m: Factor = 0.5  # of pressure to spare: more says little about where the limit lies
    most_junctions: Count = 12  # looked into in a trial: the others mostly follow them
    most_switch_penalty: Share = 0.9  # in pump periods: at 1, pumping for nothing would beat a switch
    service_switch_factor: Factor = 3.0  # on the switch penalty: today's service leaves less room to cycle in
    most_full_penalty: Factor = 6.0  # on the spill penalty: more would outweigh a shortfall
    cheap_margin: Share = 0.003  # of a day's cost, up to which a further margin is worth having
    highest_cheap_fill: Share = 0.68  # in fill: above it, such a margin keeps one of the store's tanks full
    caps_tried: Count = 10  # levels of peak power for a demand charge: there are few combinations between them
