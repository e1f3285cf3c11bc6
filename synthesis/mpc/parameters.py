"""The MPC's tuning constants. They are saved with a policy, so a later default does not change how it runs."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from networks.support.schema import Number, Schema

Share = Annotated[Number, Field(gt=0, le=1)]
Factor = Annotated[Number, Field(gt=0, le=1000)]
Count = Annotated[int, Field(ge=1, le=1000)]

# Saved policies may hold these, and nothing reads them.
_RETIRED = (
    "bias_weight bias_decay switch_weights scarcity_factors most_switch_cost most_switches start_weight "
    "most_start_weight under_weights over_weights least_effect least_duty few_combinations service_switch_factor"
)


class MpcParameters(Schema):
    """A fill is a share of a store's usable volume. A pump period is one pump's cost or water for one period.

    The names are keys of policy.json. A file without them has these defaults.
    """

    # The estimator.
    usual_bias: Share = 0.1  # of demand or a pump's output: the prior's deviation, so one odd reading moves it little
    most_bias: Share = 0.5  # beyond it the readings or the model are at fault, not demand or wear
    bias_memory_h: Factor = 72.0  # several days, since only the daily cycle tells demand from output
    excess_factor: Factor = 3.0  # on the trials' greatest excess, for the fallback: a long run meets rarer days

    # The limits on volumes.
    lasting_demand: Share = 0.4  # of the uncertainty radius: demand stays this high for hours, but not at its edge
    widest_margin: Share = 0.2  # of the room between the limits: a small store must keep room to cycle
    highest_floor: Share = 0.65  # of that room, for the same reason
    first_headroom: Share = 0.4  # of the margin, under the top: a full tank is harmless until a trial shows otherwise
    least_headroom: Share = 0.02  # of that room: EPANET shuts a tank a little before it is full
    narrowest_band: Share = 0.15  # in fill, between the limits: less would use up the starts
    main_effect: Share = 0.3  # of a group's greatest effect on a fill: it answers for the stores that it moves more
    linearisations: Count = 3  # rounds in which the cheapest day and the linear model come to agree

    # The horizon LP.
    shortfall_penalty: Factor = 30.0  # for a m³ under the floor, in dearest m³: no tariff is worth running low
    spill_penalty: Factor = 5.0  # for a m³ over the ceiling, in dearest m³: a full tank is the lesser evil
    barred_cost: Factor = 20.0  # of a barred combination, in its group's dearest periods: less than running dry
    barred_factor: Factor = 100.0  # on that cost while no store is running out, so that the bar holds
    switch_penalty: Share = 0.1  # in cheap pump periods: an LP cannot count starts, so a switch has a price
    switch_periods: Factor = 4.0  # over which that price fades: else each plan would put a switch off by one period
    cheap_quantile: Share = 0.3  # of the day's costs, for a cheap period: tariffs are off peak for about a third
    usual_starts: Factor = 4.0  # left for a pump and a day, at which a switch has just that price
    scarcity_factor: Factor = 3.0  # on it for each of the last starts that the store does not need today

    # The switching logic, which scores in m³ of departure from the plan.
    under_floor_weight: Factor = 6.0  # of a m³ under the floor: safety comes before the plan
    under_least_weight: Factor = 60.0  # of a m³ under the least volume, which outweighs any start
    over_most_weight: Factor = 3.0  # of a m³ over the most volume, which is milder
    most_times: Count = 30  # switching times tried in a period: finer ones gain nothing, and take longer

    # The tightening in trials.
    trials: Count = 10  # at most: each takes about a seventh of a validation
    clean_trials: Count = 2  # in a row that end the tightening: one may be luck
    hopeless_share: Share = (
        0.7  # of failed days in each of half the trials, which ends them: the fault is not a limit's
    )
    step: Share = 0.06  # in fill, by which a limit moves: a few trials must be able to cross the range
    highest_least_fill: Share = 0.8  # in fill: above it a store is no storage
    lowest_ceiling: Share = 0.94  # in fill: an empty tank is worse than a full one
    fill_for_pressure: Share = 0.6  # in fill: beyond it, running a pump is the cheaper way to keep a pressure
    near_m: Factor = 0.5  # of pressure to spare: more says little about where the limit lies
    most_junctions: Count = 12  # looked into in a trial: the others mostly follow them
    most_switch_penalty: Share = 0.9  # in pump periods: at 1, pumping for nothing would beat a switch
    most_full_penalty: Factor = 6.0  # on the spill penalty: more would outweigh a shortfall
    cheap_margin: Share = 0.003  # of a day's cost, up to which a further margin is worth having
    highest_cheap_fill: Share = 0.68  # in fill: above it, such a margin keeps one of the store's tanks full
    caps_tried: Count = 10  # levels of peak power for a demand charge: there are few combinations between them


def saved_parameters(table: Mapping[str, Any]) -> MpcParameters:
    return MpcParameters.check({key: table[key] for key in table if key not in _RETIRED.split()}, "parameters")
