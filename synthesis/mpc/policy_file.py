"""An MPC's design as JSON."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter

from networks.limits import Limits
from networks.network import MAX_SPEED, Tank
from networks.profile import DAY_S, Profile
from networks.site_limits import MeteredWater
from networks.support.schema import Schema
from synthesis.arrays import frozen_array
from synthesis.identification.forecast import Forecast
from synthesis.identification.pump_groups import PumpGroup
from synthesis.identification.regression import Regression
from synthesis.identification.surrogate import Draws, PumpModel, Trajectory, spans_of
from synthesis.identification.tank_groups import Store
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.parameters import saved_parameters
from synthesis.policy_file import keyed, read_array, sparse_table


class _Store(Schema):
    name: str
    tanks: list[str]
    usable_m3: Annotated[float, Field(gt=0)]
    daily_demand_m3: float
    rms_error_m3: float
    error_bound_m3: float


class _Group(Schema):
    pumps: list[str]
    equal: list[list[str]]
    combinations: list[list[str]]
    speeds: list[dict[str, float | None]] | None = None


class _Error(Schema):
    samples: int
    held_out: int
    worst_share_of_range: float
    power_share: float


class MeasuredTable(Schema):
    """As `Identification.summary` gives it."""

    stores: list[_Store]
    groups: list[_Group]
    unscheduled: dict[str, str]
    unmodelled: dict[str, str]
    error: _Error


def design_table(design: MpcDesign) -> dict[str, Any]:
    """With the keys of format 1, some of which are older names."""
    return {
        "model": _model_table(design.model),
        "course": {"volumes_m3": design.reference.volumes_m3, "shares": design.reference.duties},
        **keyed(design, "min_m3", "max_m3", "radius_m3", "lag", "reserves_m3"),
        **keyed(design.limits, "max_starts", "min_run_s"),
        "limits": design.limits.model_dump(exclude_unset=True, exclude={"max_starts", "min_run_minutes"}),
        "avoided": design.avoided.astype(int),
        "harm": design.full_penalty,
        "patience": design.switch_penalty,
        **keyed(design, "fine_tolerance", "allowed_excess"),
        "parameters": design.parameters.model_dump(),
    } | _peaks_table(design)


def _peaks_table(design: MpcDesign) -> dict[str, Any]:
    if design.peak_bars is None:
        return {}
    caps_kw = list(design.charge_caps_kw.items())
    return {"peak_bars": design.peak_bars.astype(int), "charge_caps_kw": caps_kw, "peak_depth": design.peak_depth}


def _model_table(model: PumpModel) -> dict[str, Any]:
    prices = list(dict.fromkeys(model.prices))
    return {
        **keyed(model, "period_s", "clock_start_s", "power_terms", "power_shares", "flows_m3h", "other_peak_kw"),
        **keyed(model, "error_m3", "spread", "initial_m3", "persistence"),
        "groups": [keyed(group, "kinds", "combinations", "speeds") for group in model.groups],
        "stores": [{"tanks": list(map(tank_table, store.tanks))} for store in model.stores],
        "forecast": keyed(model.forecast, "demands_m3h", "others"),
        "inflows": {"terms": sparse_table(model.inflows.terms), "by_period": model.inflows.by_period},
        "prices": [keyed(price, "values", "step_s") for price in prices],
        "price_of_pump": [prices.index(price) for price in model.prices],
    } | ({"draws": _draws_table(model.draws)} if model.draws else {})


def _draws_table(draws: Draws) -> dict[str, Any]:
    return {
        "waters": [asdict(water) for water in draws.waters],
        "terms": sparse_table(draws.outflows.terms),
        "by_period": draws.outflows.by_period,
        "error_m3": draws.error_m3,
    }


def _draws(table: Mapping[str, Any], periods: int, combinations: int, features: int) -> Draws:
    waters = TypeAdapter(tuple[MeteredWater, ...]).validate_python(table["waters"])
    outflows = Regression(
        read_array(table["terms"], (len(waters), 1 + combinations, features), "the draws' terms"),
        frozen_array(table["by_period"], (periods, len(waters)), "the draws by_period"),
    )
    return Draws(waters, outflows, frozen_array(table["error_m3"], (len(waters),), "the draws' error_m3"))


def tank_table(tank: Tank) -> dict[str, Any]:
    return keyed(tank, "name", "floor_m", "initial_level_m", "levels_m", "volumes_m3", "can_overflow")


def _whole(value: Any, least: int, what: str) -> int:
    if type(value) is not int or value < least:
        raise ValueError(f"{what} should be a whole number from {least} up")
    return value


def design_from_table(table: Mapping[str, Any]) -> MpcDesign:
    model = _model(table["model"])
    periods, stores, combinations = model.per_day, len(model.stores), model.spans[-1].stop
    shapes = {
        **dict.fromkeys(("min_m3", "max_m3", "radius_m3"), (periods, stores)),
        "avoided": (periods, combinations),
        "harm": (stores,),
        "patience": (len(model.groups),),
        "reserves_m3": (periods, periods, stores),
    }
    shapes |= {} if table.get("allowed_excess") is None else {"allowed_excess": (stores,)}
    shapes |= {"peak_bars": (periods, combinations)} if "peak_bars" in table else {}
    arrays: dict[str, Any] = {key: frozen_array(table[key], shape, key) for key, shape in shapes.items()}
    if (arrays["min_m3"] > arrays["max_m3"]).any():
        raise ValueError("min_m3 is above max_m3")
    reference = Trajectory(
        frozen_array(table["course"]["volumes_m3"], (periods, stores), "the course's volumes_m3"),
        frozen_array(table["course"]["shares"], (periods, combinations), "the course's shares"),
    )
    return MpcDesign(
        model,
        reference,
        **{key: arrays[key] for key in ("min_m3", "max_m3", "radius_m3", "reserves_m3")},
        allowed_excess=arrays.get("allowed_excess"),
        avoided=arrays["avoided"] > 0,
        full_penalty=arrays["harm"],
        switch_penalty=arrays["patience"],
        parameters=saved_parameters(table.get("parameters", {})),
        fine_tolerance=table.get("fine_tolerance") is True,
        limits=_limits(table),
        peak_bars=arrays["peak_bars"] > 0 if "peak_bars" in arrays else None,
        peak_depth=_numbers([table.get("peak_depth", 0)], "peak_depth")[0],
        charge_caps_kw={
            _whole(number, 0, "a charge's number"): _numbers([cap_kw], "a charge's cap")[0]
            for number, cap_kw in table.get("charge_caps_kw", ())
        },
        lag=None if table["lag"] is None else _whole(table["lag"], 1, "lag"),
    )


def _limits(table: Mapping[str, Any]) -> Limits:
    """Two of them have keys of their own."""
    max_starts = _whole(table["max_starts"], 1, "max_starts")
    min_run_minutes = _whole(table["min_run_s"], 0, "min_run_s") // 60
    return Limits.check(
        {**table.get("limits", {}), "max_starts": max_starts, "min_run_minutes": min_run_minutes}, "limits"
    )


def _model(table: Mapping[str, Any]) -> PumpModel:
    period_s = _whole(table["period_s"], 60, "period_s")
    groups = tuple(map(_group, table["groups"]))
    stores = tuple(Store(tuple(map(tank_from_table, store["tanks"]))) for store in table["stores"])
    if min(store.usable_m3 for store in stores) <= 0:
        raise ValueError("a store has no room")
    rows = len(table["forecast"]["demands_m3h"])
    if DAY_S % period_s or rows % (DAY_S // period_s):
        raise ValueError("its periods should divide a day, and its forecast should span whole days")
    demands_m3h, others = (
        frozen_array(values, (rows, len(values[0])), "the forecast")
        for values in (table["forecast"]["demands_m3h"], table["forecast"]["others"])
    )
    combinations, pumps = spans_of(groups)[-1].stop, sum(len(group.pumps) for group in groups)
    features = 2 + len(stores) + others.shape[1] + demands_m3h.shape[1]
    shapes = {
        "power_terms": (combinations, features),
        **dict.fromkeys(("power_shares", "flows_m3h"), (combinations, pumps)),
        **dict.fromkeys(("error_m3", "spread", "initial_m3"), (len(stores),)),
    }
    shapes |= {} if table.get("persistence") is None else {"persistence": (len(stores),)}
    prices = [
        Profile(_numbers(price["values"], "a price"), _whole(price["step_s"], 1, "a price's step_s"))
        for price in table["prices"]
    ]
    if len(table["price_of_pump"]) != pumps:
        raise ValueError("each pump should have a price")
    return PumpModel(
        period_s=period_s,
        clock_start_s=_whole(table["clock_start_s"], 0, "clock_start_s"),
        groups=groups,
        stores=stores,
        forecast=Forecast(demands_m3h, others),
        inflows=Regression(
            read_array(table["inflows"]["terms"], (len(stores), 1 + combinations, features), "the inflows' terms"),
            frozen_array(table["inflows"]["by_period"], (DAY_S // period_s, len(stores)), "the inflows by_period"),
        ),
        prices=tuple(prices[at] for at in table["price_of_pump"]),
        draws=_draws(table["draws"], DAY_S // period_s, combinations, features) if "draws" in table else None,
        other_peak_kw=_numbers([table["other_peak_kw"]], "other_peak_kw")[0],
        **{key: frozen_array(table[key], shape, key) for key, shape in shapes.items()},
    )


def _numbers(values: Any, what: str) -> tuple[float, ...]:
    return tuple(frozen_array(values, (max(len(values), 1),), what).tolist())


def _group(table: Mapping[str, Any]) -> PumpGroup:
    kinds = tuple(tuple(map(str, kind)) for kind in table["kinds"])
    counts = tuple(tuple(_whole(count, 0, "a number of pumps") for count in each) for each in table["combinations"])
    if len(counts) < 2 or np.shape(counts)[1] != len(kinds) or (np.array(counts) > [len(kind) for kind in kinds]).any():
        raise ValueError("a group's combinations do not fit its pumps")
    speeds = tuple(tuple(None if each is None else float(each) for each in row) for row in table.get("speeds", ()))
    in_range = all(each is None or 0 < each <= MAX_SPEED for row in speeds for each in row)
    if speeds and not (in_range and np.shape(np.array(speeds, dtype=float)) == np.shape(counts)):
        raise ValueError(
            f"a group needs a speed of up to {MAX_SPEED:g}, or null, for each combination and kind of pump"
        )
    return PumpGroup(kinds, counts, speeds)


def tank_from_table(table: Mapping[str, Any]) -> Tank:
    levels_m, volumes_m3 = (_numbers(table[key], f"a tank's {key}") for key in ("levels_m", "volumes_m3"))
    if len(levels_m) != len(volumes_m3) or volumes_m3[-1] < volumes_m3[0]:
        raise ValueError(f"the levels and volumes of tank {table['name']} do not agree")
    floor_m, initial_m = _numbers([table["floor_m"], table["initial_level_m"]], "a tank's height")
    return Tank(str(table["name"]), floor_m, initial_m, levels_m, volumes_m3, bool(table["can_overflow"]))
