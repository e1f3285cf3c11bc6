"""The rules on switching and the moves that keep them, against a plain count on lists."""

from itertools import groupby, product
from random import Random

import pytest

from synthesis.schedule.moves import Moves
from synthesis.schedule.switching import SwitchingRules

HOUR_S = 3600


def keeps(states, starts, run_cells, rest_cells):
    """The middle of three equal days has every stretch whole."""
    stretches = [(on, len(list(cells))) for on, cells in groupby(states * 3)][1:-1]
    started = sum(now and not before for before, now in zip(states[-1:] + states, states, strict=False))
    return started <= starts and all(cells >= (run_cells if on else rest_cells) for on, cells in stretches)


@pytest.mark.parametrize(("starts", "run_h", "rest_h"), [(1, 0, 0), (2, 4, 0), (3, 3, 4), (6, 0, 6)])
def test_every_day_of_twelve_cells_is_allowed_just_if_it_can_be_repeated(starts, run_h, rest_h):
    rules = SwitchingRules(2 * HOUR_S, starts, run_h * HOUR_S, rest_h * HOUR_S)
    for states in product((0, 1), repeat=12):
        day = sum(on << cell for cell, on in enumerate(states))
        assert rules.allows(day) == keeps(states, starts, run_h / 2, rest_h / 2), states


def test_a_run_over_midnight_is_one_start_and_two_rows():
    rules = SwitchingRules(6 * HOUR_S, 1, 12 * HOUR_S, 0)
    schedule = rules.schedule(["a", "b", "c"], (0b1001, 0b1111, 0))
    assert schedule.runs == {"a": ((0, 21600), (64800, 86400)), "b": ((0, 86400),), "c": ()}
    assert [schedule.starts(name) for name in "abc"] == [1, 0, 0]
    assert rules.switches((0b1001, 0b0011)) == [(0, 0b11), (21600, 0b10), (43200, 0), (64800, 0b01)]


def test_the_nearest_allowed_day_loses_the_shortest_stretches():
    assert SwitchingRules(2 * HOUR_S, 1, 0, 0).nearest(0b000100011111) == 0b000000011111
    assert SwitchingRules(2 * HOUR_S, 1, 0, 0).nearest(0b011100000111) == 0b111100000111


def test_the_moves_reach_every_allowed_schedule_and_no_other():
    rules = SwitchingRules(4 * HOUR_S, 2, 8 * HOUR_S, 0)
    moves, seen, waiting = Moves(rules, Random(0).random), {None, (0, 0)}, [(0, 0)]
    for days in waiting:
        new = {moves.neighbour(days) for _ in range(150)} - seen
        waiting += sorted(new)
        seen |= new
    allowed = [day for day in range(64) if keeps(tuple(day >> cell & 1 for cell in range(6)), 2, 2, 0)]
    assert set(waiting) == set(product(allowed, allowed))
