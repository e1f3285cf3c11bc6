import numpy as np
import pytest

from synthesis.errors import SolverError
from synthesis.robust import lp
from synthesis.robust.expressions import Linear
from synthesis.robust.lp import Program, Status

GIVES_UP = {"solver": "simplex", "presolve": "off", "simplex_iteration_limit": 0}


def at_least(amount):
    """Three variables from 0 to 1, each of which must be at least `amount`."""
    program = Program()
    x = program.variables(3, lower=0, upper=1)
    program.require_nonpositive(Linear.of([amount] * 3) - x)
    return program, x


def test_a_method_that_ends_undecided_is_followed_by_another(monkeypatch):
    monkeypatch.setattr(lp, "_SIMPLEX", GIVES_UP)
    program, x = at_least(0.25)
    assert program.minimise(x) is Status.OPTIMAL
    np.testing.assert_allclose(program.value(x), 0.25)
    program, x = at_least(1.25)
    assert program.minimise(x) is Status.INFEASIBLE


def test_no_method_deciding_is_an_error_and_no_answer(monkeypatch):
    monkeypatch.setattr(lp, "_SIMPLEX", GIVES_UP)
    monkeypatch.setattr(lp, "_LAST_RESORTS", (GIVES_UP,))
    program, x = at_least(0.25)
    with pytest.raises(SolverError, match="Iteration limit"):
        program.minimise(x)
