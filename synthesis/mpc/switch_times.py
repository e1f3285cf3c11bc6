"""From a period's planned duty fractions to the moment at which a group switches.

A group runs one combination and then at most one other. Every such choice is scored, in m³ of departure from the plan.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from networks.limits import Limits
from networks.profile import Array, Mask
from synthesis.mpc.duty_rotation import DutyRotation
from synthesis.mpc.parameters import MpcParameters

TICK_S = 60


class Legs(NamedTuple):
    first: int
    second: int
    first_s: int


@dataclass(frozen=True, eq=False)
class Outlook:
    """The coming period, as one group sees it."""

    opening_m3: Array
    others_m3: Array  # what they gain from all else
    effects_m3: Array  # combinations × stores
    lower_m3: Array  # the floors, then the least volumes
    upper_m3: Array  # the ceilings, then the most volumes
    full_penalty: Array  # of passing those
    needed_m3: Array  # combinations × stores: to last out the day, if the period ends with each
    avoided: Mask  # combinations
    avoided_next: Mask
    planned: Array  # duty fractions of each combination
    next_choice: int
    rested_s: NDArray[np.int64] | None = None  # how far into the period each combination may first run
    offered: Mask | None = None  # combinations to weigh besides those that are planned


def choose_legs(
    outlook: Outlook,
    rotation: DutyRotation,
    start_m3: Array,
    pump_m3: float,
    period_s: int,
    locked_s: int,
    limits: Limits,
    parameters: MpcParameters,
) -> Legs:
    """`start_m3` weighs a start of each kind of pump, and `pump_m3` is one pump's water in a period.

    For `locked_s` the group must stay as it is.
    """
    now = rotation.choice
    effects_m3 = outlook.effects_m3
    min_run_s = limits.min_run_s
    worth = outlook.planned > 1e-3
    if outlook.offered is not None:
        worth |= outlook.offered
    for choice in (now, outlook.next_choice):
        worth[choice] |= not outlook.avoided[choice]
    worth[now] |= locked_s > 0
    options = np.flatnonzero(worth & rotation.possible)
    first, second = options.repeat(len(options)), np.tile(options, len(options))
    able = rotation.can_follow(first, second) & ((first == now) | (locked_s <= 0))
    first, second = first[able], second[able]

    step_s = TICK_S * -(-period_s // (TICK_S * parameters.most_times))
    seconds = np.append(np.arange(step_s, period_s, step_s), period_s)
    duties = (seconds / period_s)[None, :, None]
    rates_m3 = outlook.others_m3 + effects_m3
    turn_m3 = outlook.opening_m3 + duties * rates_m3[first, None]
    end_m3 = turn_m3 + (1 - duties) * rates_m3[second, None]
    lowest_m3, highest_m3 = np.minimum(turn_m3, end_m3), np.maximum(turn_m3, end_m3)
    scores = np.abs(end_m3 - outlook.opening_m3 - outlook.planned @ rates_m3)
    scores += parameters.under_least_weight * np.maximum(outlook.needed_m3[second, None] - end_m3, 0)
    weights = (parameters.under_floor_weight, parameters.under_least_weight), (1, parameters.over_most_weight)
    for under, over, lower_m3, upper_m3 in zip(*weights, outlook.lower_m3, outlook.upper_m3, strict=True):
        scores += under * np.maximum(lower_m3 - lowest_m3, 0)
        scores += over * outlook.full_penalty * np.maximum(highest_m3 - upper_m3, 0)
    between = rotation.starts_between
    # The LP has weighed the start already, and knows the prices: most of a period's water is never given up for one.
    starts = between @ np.minimum(start_m3, pump_m3 / 2)
    # A run or a pause that begins and ends within the period spends a start on very little.
    wasted = np.minimum(between[now, first], between[second, first]) @ (start_m3 + pump_m3)
    wasted += np.minimum(between[first, now], between[first, second]) @ (2 * start_m3)
    totals = scores.sum(axis=2)
    totals += (starts[now, first] + starts[first, second] + starts[second, outlook.next_choice] + wasted)[:, None]
    shortest_s = np.minimum(np.where(first == now, locked_s, min_run_s), period_s)
    totals[(seconds < shortest_s[:, None]) | ((first == second)[:, None] != (seconds == period_s))] = np.inf
    # A late switch holds the group into the next period.
    totals[(outlook.avoided_next[second] & (first != second))[:, None] & (seconds + min_run_s > period_s)] = np.inf
    if limits.min_off_s and outlook.rested_s is not None:
        comes_back = np.minimum(between[first, now], between[first, second]).any(axis=1)
        earliest_s = np.maximum(outlook.rested_s[second], comes_back * limits.min_off_s)
        totals[(outlook.rested_s[first] > 0)[:, None] | (seconds < earliest_s[:, None])] = np.inf
    pair, tick = np.unravel_index(totals.argmin(), totals.shape)
    return Legs(int(first[pair]), int(second[pair]), int(seconds[tick]))
