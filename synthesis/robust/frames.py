"""An affine rule and its certificate as labelled tables. Periods are counted from 0."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from synthesis.model import LinearModel
from synthesis.robust.certificate import Envelope
from synthesis.robust.rule import Rule

if TYPE_CHECKING:
    import pandas as pd


def gains(model: LinearModel, rule: Rule) -> "pd.DataFrame":
    columns = _by_period(model, model.demand_names, "demand", "demand_period")
    return _frame(rule.demand_gains, _by_period(model, model.controls, "control"), columns)


def opening_gains(model: LinearModel, rule: Rule) -> "pd.DataFrame":
    frame = _frame(rule.opening_gains, _by_period(model, model.controls, "control"), list(model.stores))
    return frame.rename_axis(columns="store")


def ranges(model: LinearModel, envelope: Envelope, names: Sequence[str], of: str) -> "pd.DataFrame":
    values = np.stack([envelope.low, envelope.nominal, envelope.high], axis=-1)
    return _frame(values, _by_period(model, names, of), ["low", "nominal", "high"])


def _by_period(model: LinearModel, names: Sequence[str], of: str, period: str = "period") -> Any:
    import pandas as pd

    return pd.MultiIndex.from_product([range(model.periods), list(names)], names=[period, of])


def _frame(values: Any, index: Any, columns: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(values.reshape(len(index), len(columns)).copy(), index, columns)
