import json

import numpy as np
import pytest

from networks import InputError
from synthesis import Box, Budget, Ellipsoid, PeriodBox
from synthesis.daily_sets import set_from_table

WIDTHS = [0.1, 0.2, 0.4]
SETS = [Box(0.4), PeriodBox(WIDTHS), Budget(WIDTHS, 1.5), Ellipsoid(np.diag(np.square(WIDTHS)) / 4, 2)]


@pytest.mark.parametrize(
    ("demands", "inside"),
    list(zip(SETS, ([1, 1, 1, 1, 0, 0], [1, 1, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]), strict=True)),
)
def test_what_each_set_contains(demands, inside):
    z = np.array([[1, 0, -0.5], [0.6, -0.64, 0.48], [1, 1, -1], [1.1, 0, 0], [0, 0, 1.1], [np.nan, 0, 0]])
    assert demands.theta == pytest.approx(0.4)
    assert demands.contains(z * WIDTHS).tolist() == inside
    assert demands.scaled(0.5).contains(z * WIDTHS / 2).tolist() == inside
    assert set_from_table(json.loads(json.dumps(demands.table()))).contains(z * WIDTHS).tolist() == inside


def test_the_reach_of_each_set_on_paper():
    assert [demands.reach(np.array([3.0, -12, 4]))[0] for demands in SETS] == pytest.approx([19, 19, 14, 13])


def test_a_singular_ellipsoid_is_flat():
    line = Ellipsoid(np.outer([0.1, -0.2, 0], [0.1, -0.2, 0]), 1)
    assert line.contains([[0.1, -0.2, 0], [0.05, -0.09, 0], [0, 0, 0.01]]).tolist() == [True, False, False]
    assert line.reach(np.array([[1.0, 1, 5], [1, -1, 5]]))[0] == pytest.approx([0, 2])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"kind": "ball"}, "not known"),
        ([], "not known"),
        ({"kind": "box", "theta": "0.2"}, "theta is"),
        ({"kind": "budget", "widths": [0.1]}, "lacks 'budget'"),
        ({"kind": "budget", "widths": [0.1], "budget": -1}, "budget is -1"),
        ({"kind": "period box", "widths": [0.1, None]}, "finite"),
        ({"kind": "period box", "widths": [-0.1]}, "from 0 up"),
        ({"kind": "ellipsoid", "covariance": [[1, 2], [2, 1]], "radius": 1}, "eigenvalue"),
        ({"kind": "ellipsoid", "covariance": [1, 2], "radius": 1}, "square"),
    ],
)
def test_a_faulty_set(table, words):
    with pytest.raises(InputError, match=f"set.json: .*{words}"):
        set_from_table(table, "set.json")
