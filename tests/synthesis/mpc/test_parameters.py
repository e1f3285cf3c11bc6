"""The MPC has few tuning constants, and all are in one class."""

import ast
from pathlib import Path

import pytest

import analysis.tuning
import synthesis.mpc
from networks.support.errors import InputError
from synthesis.mpc.parameters import MpcParameters, saved_parameters

# Arithmetic, array axes, seconds in a minute, and percent.
PLAIN = {0, 0.5, 1, 2, 3, 60, 100}
TIGHTENING = [Path(*analysis.tuning.__path__) / f"{name}.py" for name in ("mpc", "tightening", "pressure_limits")]


def test_there_are_at_most_40_constants_and_the_code_hides_hardly_any():
    """A number of 0.001 or less is a tolerance for rounding, and one of 10⁹ stands for infinity."""
    files = [
        each for each in Path(*synthesis.mpc.__path__).glob("*.py") if each.stem not in ("parameters", "policy_file")
    ]
    stray = [
        f"{file.name}:{node.lineno}"
        for file in (*files, *TIGHTENING)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if node.value not in PLAIN and 1e-3 < node.value < 1e9
    ]
    assert len(MpcParameters.model_fields) + len(stray) <= 40, stray


def test_a_retired_parameter_is_passed_over_and_an_unknown_one_is_refused():
    assert saved_parameters({"bias_weight": 0.3, "step": 0.1}) == MpcParameters(step=0.1)
    with pytest.raises(InputError, match="stpe"):
        saved_parameters({"stpe": 0.1})
