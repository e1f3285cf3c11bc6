"""The linear model that every network is reduced to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from networks.profile import HOUR_S, Array, Mask, clock
from networks.support.errors import InputError
from synthesis.arrays import broadcast, numbers

T = TypeVar("T")
# Under these, a measured model's terms are its regression's noise.
_LEAST_TRANSFER = 0.1  # of a control's greatest effect
_LEAST_EXCHANGE = 0.005  # of a store's water, in a period
UNBOUNDED = {"control_min": -np.inf, "control_max": np.inf, "volume_min_m3": -np.inf, "volume_max_m3": np.inf}


@dataclass(frozen=True, eq=False)
class Limit:
    """The weighted sum of the controls stays under a bound, in each of `len(bounds)` equal spans of the horizon.

    One span makes a limit on the total, one for each period a limit on, say, power. A bound may be infinite.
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


@dataclass(frozen=True, eq=False, init=False)
class LinearModel:
    """v(t+1) = A v(t) + B(t) u(t) − E d(t) + c(t), for stored volumes v, controls u and demands d.

    `demand_m3`, `B`, `cost` and `initial_m3` must be given. The rows of `demand_m3` say how many periods there are,
    and the names, or else the last two axes of `B`, how many stores and controls. The other arrays are broadcast to
    their shapes, and one column may be given as a flat series.

    ============================  ===========================  ==================================================
    Argument                      Shape                        Default
    ============================  ===========================  ==================================================
    demand_m3                     periods × demands
    B                             periods × stores × controls
    cost                          periods × controls
    initial_m3                    stores
    A                             stores × stores              1; a number or a flat series is the diagonal
    E                             stores × demands             A demand for each store, or all on the only one
    c                             periods × stores             0
    control_min, control_max      periods × controls           0 and infinity; either may be infinite
    volume_min_m3, volume_max_m3  periods × stores             0 and infinity; they hold at each period's end
    metered                       demands                      True: a rule may look at every demand
    ============================  ===========================  ==================================================
    """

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
    limits: tuple[Limit, ...]
    clock_start_h: float
    peak_charges: tuple[PeakCharge, ...]
    metered: Mask  # demands

    def __init__(
        self,
        period_hours: float = 1.0,
        stores: Sequence[str] | None = None,
        controls: Sequence[str] | None = None,
        A: ArrayLike = 1.0,
        B: ArrayLike | None = None,
        E: ArrayLike | None = None,
        c: ArrayLike = 0.0,
        demand_m3: ArrayLike | None = None,
        cost: ArrayLike | None = None,
        control_min: ArrayLike = 0.0,
        control_max: ArrayLike = np.inf,
        volume_min_m3: ArrayLike = 0.0,
        volume_max_m3: ArrayLike = np.inf,
        initial_m3: ArrayLike | None = None,
        limits: Sequence[Limit] = (),
        clock_start_h: float = 0.0,
        peak_charges: Sequence[PeakCharge] = (),
        metered: ArrayLike = True,
    ) -> None:
        demand_m3, B = numbers(demand_m3, "The model's demand_m3"), numbers(B, "The model's B")
        if demand_m3.ndim not in (1, 2):
            raise InputError("The model's demand_m3 should have a row for each period, and a column for each demand.")
        stores = _names(stores, "store", B.shape[-2] if B.ndim > 1 else 1)
        controls = _names(controls, "control", B.shape[-1] if B.ndim else 1)
        for name, hours in (("period_hours", period_hours), ("clock_start_h", clock_start_h)):
            if not isinstance(hours, Real) or not np.isfinite(float(hours)):
                raise InputError(f"The model's {name} is {hours!r}, but it should be a finite number.")
        if not (demand_m3.size and stores and controls and period_hours > 0):
            raise InputError("A model needs periods of some length, a store, a control and a demand.")

        by_period, by_store = {"periods": len(demand_m3)}, {"stores": len(stores)}
        by_control, by_demand = {"controls": len(controls)}, {"demands": demand_m3[0].size}
        given: dict[str, tuple[Any, dict[str, int]]] = {
            "A": (_square(A, "A", len(stores)), by_store | {"stores again": len(stores)}),
            "B": (B, by_period | by_store | by_control),
            "E": (_draws(E, len(stores), demand_m3[0].size), by_store | by_demand),
            "c": (c, by_period | by_store),
            "demand_m3": (demand_m3, by_period | by_demand),
            "cost": (cost, by_period | by_control),
            "control_min": (control_min, by_period | by_control),
            "control_max": (control_max, by_period | by_control),
            "volume_min_m3": (volume_min_m3, by_period | by_store),
            "volume_max_m3": (volume_max_m3, by_period | by_store),
            "initial_m3": (initial_m3, by_store),
        }
        values: dict[str, Any] = {
            name: broadcast(each, axes, f"The model's {name}", UNBOUNDED.get(name))
            for name, (each, axes) in given.items()
        }
        metered = True if np.all(numbers(metered, "The model's metered")) else metered  # so `replace` can add demands
        values["metered"] = broadcast(metered, by_demand, "The model's metered") != 0
        values["limits"] = tuple(_limit(each, by_period | by_control) for each in _all(limits, Limit, "limits"))
        charges = _all(peak_charges, PeakCharge, "peak_charges")
        values["peak_charges"] = tuple(_charge(each, by_period | by_control) for each in charges)
        vars(self).update(
            values, period_hours=period_hours, clock_start_h=clock_start_h, stores=stores, controls=controls
        )

    @property
    def demand_names(self) -> tuple[str, ...]:
        """Where each store has one demand, that has the store's name."""
        if np.array_equal(self.E, np.eye(len(self.stores))):
            return self.stores
        return _names(None, "demand", self.E.shape[1])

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
            flat = np.ravel(limit.weights) * np.isfinite(limit.bounds).repeat(limit.span * len(self.controls))
            columns.append(np.flatnonzero(flat))
            rows.append(len(bounds) + columns[-1] // (limit.span * len(self.controls)))
            weights.append(flat[columns[-1]])
            bounds.extend(np.nan_to_num(limit.bounds, posinf=0))  # of a row that is then empty
        entries = (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.coo_array(entries, (len(bounds), self.cost.size)), np.array(bounds, dtype=float)

    @cached_property
    def draws_on(self) -> Mask:
        """Stores × stores: whether the row's store gets water from the column's, by a control or by itself."""
        effects = self.B.mean(axis=0)
        moved = np.abs(effects) > _LEAST_TRANSFER * np.abs(effects).max(axis=0)
        pumped = (moved & (effects > 0)) @ (moved & (effects < 0)).T
        # A fuller store only slows the pump that fills it, which is no water for the store behind that pump.
        flows = (self.A > _LEAST_EXCHANGE) & ~pumped.T
        return np.asarray((pumped | flows) & ~np.eye(len(self.stores), dtype=bool))

    @cached_property
    def equations(self) -> Array:
        """For each of `limit_rows`: 1 if a later row is its exact opposite, −1 if an earlier one is, and else 0."""
        weights, bounds = self.limit_rows
        rows, found, seen = weights.tocsr(), np.zeros(len(bounds)), {}
        for at, (start, end) in enumerate(pairwise(rows.indptr)):
            places, values = rows.indices[start:end].tobytes(), np.append(rows.data[start:end], bounds[at])
            seen[places, (values + 0.0).tobytes()] = at
            if end > start and (other := seen.get((places, (0.0 - values).tobytes()))) is not None:
                found[[other, at]] = 1, -1
        return found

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


def _names(given: Any, kind: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{kind} {at + 1}" for at in range(count))
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"The model's {kind}s should be a list of names, such as ['north', 'south'], not {given!r}.")
    return tuple(given)


def _square(given: Any, name: str, size: int) -> Array:
    array = numbers(given, f"The model's {name}")
    return np.diag(broadcast(array, {"stores": size}, f"The model's {name}")) if array.ndim < 2 else array


def _draws(given: Any, stores: int, demands: int) -> Any:
    """The matrix E. As in A, a number or a flat series is its diagonal, where it has one."""
    if stores == demands:
        return _square(1.0 if given is None else given, "E", stores)
    if given is None and stores > 1:
        raise InputError(f"The model has {stores} stores and {demands} demands. Give E, to say which draws on which.")
    return 1.0 if given is None else given


def _all(given: Any, kind: type[T], name: str) -> tuple[T, ...]:
    items = tuple(given) if isinstance(given, Iterable) else (None,)
    if not all(isinstance(item, kind) for item in items):
        raise InputError(f"The model's {name} should be a list of synthesis.{kind.__name__}.")
    return items


def _limit(limit: Limit, axes: dict[str, int]) -> Limit:
    what = f"The bounds of '{limit.name}'"
    bounds = np.atleast_1d(numbers(limit.bounds, what))
    if not len(bounds) or axes["periods"] % len(bounds):
        raise InputError(f"{what} must divide {axes['periods']} periods evenly.")
    weights = broadcast(limit.weights, axes, f"The weights of '{limit.name}'")
    return Limit(limit.name, weights, broadcast(bounds, {"spans": len(bounds)}, what, np.inf))


def _charge(charge: PeakCharge, axes: dict[str, int]) -> PeakCharge:
    price: Any = charge.price_per_kw
    if not isinstance(price, Real) or not 0 <= float(price) < np.inf:
        raise InputError(f"A peak charge is {price} a kW, but it should be finite, from 0 up.")
    return PeakCharge(broadcast(charge.power_kw, axes, "The power of a peak charge"), float(price))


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
