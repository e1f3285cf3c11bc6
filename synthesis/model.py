"""The linear model that every network is reduced to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from networks.profile import HOUR_S, Array, clock
from networks.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Limit:
    """The weighted sum of the controls stays under a bound, in each of `len(bounds)` equal spans of the horizon.

    One span makes a limit on the total, one for each period a limit on, say, power.
    """

    name: str
    weights: Array  # periods × controls
    bounds: Array

    @property
    def span(self) -> int:
        return len(self.weights) // len(self.bounds)


@dataclass(frozen=True, eq=False)
class PeakCharge:
    """Costs its price times the largest power of any period in the horizon."""

    power_kw: Array  # periods × controls: of one unit of control; zeros outside the charge's window
    price_per_kw: float


@dataclass(frozen=True, eq=False)
class LinearModel:
    """v(t+1) = A v(t) + B(t) u(t) − E d(t) + c(t), for stored volumes v, controls u and demands d."""

    period_hours: float
    stores: tuple[str, ...]
    controls: tuple[str, ...]
    A: Array  # stores × stores
    B: Array  # periods × stores × controls
    E: Array  # stores × demands
    c: Array  # periods × stores
    demand_m3: Array  # periods × demands: the nominal demand
    cost: Array  # periods × controls: of one unit of control for the period
    control_min: Array  # periods × controls
    control_max: Array
    volume_min_m3: Array  # periods × stores: at the period's end
    volume_max_m3: Array
    initial_m3: Array  # stores
    limits: tuple[Limit, ...] = ()
    clock_start_h: float = 0.0
    peak_charges: tuple[PeakCharge, ...] = ()

    def __post_init__(self) -> None:
        periods, stores, controls = len(self.demand_m3), len(self.stores), len(self.controls)
        demands = np.shape(self.demand_m3)[-1]
        if not (periods and stores and controls and self.period_hours > 0):
            raise InputError("A model needs periods of some length, a store and a control.")
        shapes = {
            "A": (stores, stores),
            "B": (periods, stores, controls),
            "E": (stores, demands),
            "demand_m3": (periods, demands),
            "initial_m3": (stores,),
            **dict.fromkeys(("cost", "control_min", "control_max"), (periods, controls)),
            **dict.fromkeys(("c", "volume_min_m3", "volume_max_m3"), (periods, stores)),
        }
        for name, shape in shapes.items():
            object.__setattr__(self, name, frozen_array(getattr(self, name), shape, f"The model's {name}"))
        for limit in self.limits:
            frozen_array(limit.weights, (periods, controls), f"The weights of '{limit.name}'")
            if not len(limit.bounds) or periods % len(limit.bounds) or not np.isfinite(limit.bounds).all():
                raise InputError(f"The finite bounds of '{limit.name}' must divide {periods} periods evenly.")
        charges = []
        for charge in self.peak_charges:
            if not 0 <= charge.price_per_kw < np.inf:
                raise InputError(f"A peak charge is {charge.price_per_kw} a kW, but it should be finite, from 0 up.")
            power_kw = frozen_array(charge.power_kw, (periods, controls), "The power of a peak charge")
            charges.append(PeakCharge(power_kw, float(charge.price_per_kw)))
        object.__setattr__(self, "peak_charges", tuple(charges))

    @property
    def periods(self) -> int:
        return len(self.demand_m3)

    @property
    def period_s(self) -> int:
        return round(self.period_hours * HOUR_S)

    @property
    def clock_start_s(self) -> int:
        return round(self.clock_start_h * HOUR_S)

    @property
    def horizon_hours(self) -> float:
        return self.periods * self.period_hours

    @property
    def horizon_days(self) -> int:
        """To the nearest day."""
        return round(self.horizon_hours / 24)

    @cached_property
    def limit_rows(self) -> tuple[Any, Array]:
        """Every span of every limit as a row of a sparse matrix on the controls of all periods, and its bound."""
        rows, columns, weights = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        bounds: list[float] = []
        for limit in self.limits:
            flat = np.ravel(limit.weights)
            columns.append(np.flatnonzero(flat))
            rows.append(len(bounds) + columns[-1] // (limit.span * len(self.controls)))
            weights.append(flat[columns[-1]])
            bounds.extend(limit.bounds)
        entries = (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.coo_array(entries, (len(bounds), self.cost.size)), np.array(bounds, dtype=float)

    def cost_of(self, controls: Array) -> float:
        """The horizon's cost for these controls (periods × controls), with its peak charges."""
        peaks = (
            each.price_per_kw * (each.power_kw * controls).sum(axis=1).max(initial=0) for each in self.peak_charges
        )
        return float((self.cost * controls).sum() + sum(peaks))

    def describe_periods(self, periods: Sequence[int]) -> str:
        """Such as '07:00-09:00, 17:00-18:00'."""
        ordered = np.unique(periods)
        spans = []
        for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1):
            start_h, end_h = run[0] * self.period_hours, (run[-1] + 1) * self.period_hours
            start, end = (clock((self.clock_start_h + hours) * HOUR_S) for hours in (start_h, end_h))
            day = f"day {int(start_h // 24) + 1} " if self.horizon_hours > 24 else ""
            spans.append(f"{day}{start}-{'24:00' if end == '00:00' else end}")
        return ", ".join(spans)


def frozen_array(values: ArrayLike, shape: tuple[int, ...], what: str) -> Array:
    """A read-only copy, checked."""
    array = np.array(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{what} must be finite numbers of shape {shape}; the shape given is {array.shape}.")
    array.flags.writeable = False
    return array


@dataclass(frozen=True)
class Source:
    """A pumping station of the paper's model. Costs and flows are numbers, or one for each period."""

    name: str
    cost_per_m3: ArrayLike
    max_flow_m3h: ArrayLike
    min_flow_m3h: ArrayLike = 0.0
    max_total_m3: ArrayLike | None = None  # over the horizon, or one for each equal span of it


def one_tank_model(
    demand_m3: ArrayLike,
    sources: Sequence[Source],
    *,
    min_m3: ArrayLike,
    max_m3: ArrayLike,
    initial_m3: float,
    period_hours: float = 1.0,
    inflow_m3: ArrayLike = 0.0,
) -> LinearModel:
    """The paper's model (5). Its controls are the sources' flows in m³/h."""
    demand = np.asarray(demand_m3, dtype=float).reshape(-1, 1)
    periods = len(demand)

    def columns(*series: ArrayLike) -> Array:
        try:
            return np.transpose([np.broadcast_to(np.asarray(values, dtype=float), periods) for values in series])
        except ValueError:
            raise InputError(f"Each series must be one number, or one for each of {periods} periods.") from None

    limits = tuple(
        Limit(
            f"the most that {source.name} may supply",
            np.outer(np.full(periods, period_hours), np.eye(len(sources))[at]),
            np.atleast_1d(np.asarray(source.max_total_m3, dtype=float)),
        )
        for at, source in enumerate(sources)
        if source.max_total_m3 is not None
    )
    return LinearModel(
        period_hours=period_hours,
        stores=("storage",),
        controls=tuple(source.name for source in sources),
        A=np.ones((1, 1)),
        B=np.full((periods, 1, len(sources)), period_hours),
        E=np.ones((1, 1)),
        c=columns(inflow_m3),
        demand_m3=demand,
        cost=columns(*(source.cost_per_m3 for source in sources)) * period_hours,
        control_min=columns(*(source.min_flow_m3h for source in sources)),
        control_max=columns(*(source.max_flow_m3h for source in sources)),
        volume_min_m3=columns(min_m3),
        volume_max_m3=columns(max_m3),
        initial_m3=np.array([initial_m3]),
        limits=limits,
    )
