"""Every setting, defined once. Its flag, its checks and the notes on it follow from its `About`.

The limits are in `networks/limits.py`, and what replaces derived figures in `synthesis/overrides.py`.
"""

from collections.abc import Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
)

from analysis.judging.service import Standard
from analysis.scenarios.disturbances import Disturbance
from analysis.scenarios.own_demands import OwnDemands
from analysis.scenarios.sensors import Sensors
from anytown.settings.plant import read_plant
from networks.limits import Pressure, names
from networks.network import MAX_SPEED, Engine, Network
from networks.support.about import About, ByName, Flag
from networks.support.display import FLOW, LENGTH, System
from networks.support.schema import Amount, Number, Whole
from networks.support.sizes import MAX_DAYS
from networks.tariff import CarbonSetting, TariffSetting
from synthesis.overrides import Overrides
from synthesis.robust.objectives import Objective
from synthesis.uncertainty.estimation import SetKind
from synthesis.uncertainty.fitted import FittedUncertainty


def _span(given: Any) -> Any:
    span = given.split(":") if isinstance(given, str) else given
    if not isinstance(span, list | tuple) or len(span) != 2:
        raise ValueError("it should be the lowest and the highest relative speed, as in [0.7, 1.0]")
    return span


def _typed_span(text: str) -> tuple[float, float]:
    lowest, highest = text.split(":")
    return float(lowest), float(highest)


def _fitted(given: Any) -> FittedUncertainty:
    if isinstance(given, str | PathLike):
        return FittedUncertainty.load(given)
    if isinstance(given, Mapping):
        return FittedUncertainty.from_table(given, "settings: uncertainty")
    if isinstance(fitted := getattr(given, "uncertainty", given), FittedUncertainty):
        return fitted
    raise ValueError("it should be an uncertainty.json from `anytown fit`, or a result of anytown.fit")


Fitted = Annotated[FittedUncertainty, PlainValidator(_fitted)]
Share = Annotated[Number, Field(ge=0, le=1)]
Speed = Annotated[Number, Field(gt=0, le=MAX_SPEED)]
_RULES = ("single_tank", "mpc", "affine")  # the methods that have an affine rule


class Definitions(Overrides):
    theta: Annotated[
        Share, About("study", Flag("Policy", float, "X", "The uncertainty that the policy is built for. Default 0.2."))
    ] = 0.2
    lag: Annotated[
        Annotated[Whole, Field(ge=1)] | None,
        About(
            "planning",
            Flag("Policy", str, "K|none", "Period t may use demands up to t-K; none is a fixed schedule. Default 1."),
            methods=_RULES,
        ),
    ] = 1
    cyclic: Annotated[
        StrictBool,
        About(
            "planning",
            Flag("Policy", bool, "--cyclic/--no-cyclic", "Day after day (the default), or the paper's single day."),
            methods=_RULES,
        ),
    ] = True
    objective: Annotated[
        Objective,
        About(
            "planning",
            Flag("Policy", str, "worst|nominal", "The cost that is minimised first. Default worst."),
            methods=_RULES,
            remembered=True,
            is_word=True,
        ),
    ] = "worst"
    smooth: Annotated[StrictBool, About("planning", methods=("single_tank",), remembered=True)] = True
    mode: Annotated[
        Literal["auto", "injection", "pumps"],
        About(
            "study",
            Flag("Network", str, "auto|injection|pumps", "One tank and injected flows, or real pumps. Default auto."),
            is_word=True,
        ),
    ] = "auto"
    method: Annotated[
        str | None,
        About(
            "planning",
            Flag("Pumps", str, "NAME", "mpc (the default), affine, setpoints or schedule. It implies --mode pumps."),
            needs="pumps",
            needs_network=True,
            is_word=True,
        ),
    ] = None
    trials: Annotated[StrictBool, About("planning", methods=_RULES)] = True
    service: Annotated[
        Literal["limits", "today"],
        About(
            "planning",
            Flag(
                "Network",
                str,
                "limits|today",
                "Keep only the limits that you set (the default), or today's service too.",
            ),
            methods=(*_RULES, "setpoints"),
            prefers_pumps=True,
            needs_network=True,
            remembered=True,
            is_word=True,
        ),
    ] = "limits"
    service_pressure_m: Annotated[Pressure, About("study", remembered=True)] = Standard.pressure_m
    service_fill: Annotated[Number, Field(ge=0, le=0.8), About("study", remembered=True)] = Standard.fill

    uncertainty: Annotated[
        Fitted | None,
        About(
            "study",
            Flag("Uncertainty", Path, "FILE", "An uncertainty.json from fit, in place of theta."),
            remembered=True,
        ),
    ] = None
    district: Annotated[
        str | None,
        About(
            "study",
            Flag("Uncertainty", str, "NAME", "Whose errors apply. By default those of the districts' total."),
            remembered=True,
        ),
    ] = None
    set: Annotated[
        SetKind | None,
        About(
            "study",
            Flag("Uncertainty", str, "box|budget|ellipsoid", "By default the kind that was chosen for the fit."),
            remembered=True,
            is_word=True,
        ),
    ] = None
    replay: Annotated[
        StrictBool,
        About(
            "validation",
            Flag("Uncertainty", bool, "--replay/--no-replay", "Simulate the recorded days, not draws from the fit."),
        ),
    ] = False
    forecast: Annotated[
        StrictBool,
        About(
            "study",
            Flag("Uncertainty", bool, "--forecast/--no-forecast", "Plan on each day's forecast, if the fit has one."),
            remembered=True,
        ),
    ] = True
    zone_district: Annotated[
        dict[str, str],
        About(
            "study",
            Flag("Uncertainty", list[str], "TANK=DISTRICT", "Another district for that tank's zone; repeatable."),
            needs="pumps",
            remembered=True,
            names="tank",
            by_name=ByName("a tank and a district, as in T1=North", read=str),
        ),
    ] = Field(default_factory=dict)

    keep_controls: Annotated[
        tuple[str, ...],
        BeforeValidator(names),
        About(
            "plant",
            Flag(("Pumps", "Schedule"), list[str], "PUMP", "A pump or valve that keeps its controls; repeatable."),
            needs="pumps",
            needs_network=True,
            remembered=True,
            names="pump",
        ),
    ] = ()
    variable_speed: Annotated[
        dict[str, Annotated[tuple[Speed, Speed], BeforeValidator(_span)]],
        About(
            "planning",
            Flag("Pumps", list[str], "PUMP=LOW:HIGH", "The relative speeds that the MPC may use; repeatable."),
            methods=("mpc",),
            needs="pumps",
            needs_network=True,
            remembered=True,
            names="pump",
            by_name=ByName("a pump and its range of relative speed, as in P1=0.7:1", read=_typed_span),
        ),
    ] = Field(default_factory=dict)
    zone_theta: Annotated[
        dict[str, Share],
        About(
            "study",
            Flag("Pumps", list[str], "TANK=X", "Another theta for that tank's zone; repeatable."),
            needs="pumps",
            needs_network=True,
            remembered=True,
            names="tank",
            by_name=ByName("a tank and a share, as in T1=0.1"),
        ),
    ] = Field(default_factory=dict)
    effort: Annotated[
        Annotated[Whole, Field(ge=1, le=1_000_000)] | None,
        About(
            "planning",
            Flag(("Policy", "Schedule"), int, "N", "Simulations in a search. By default it suits the network."),
            methods=("setpoints", "schedule"),
            remembered=True,
        ),
    ] = None
    memory: Annotated[
        Annotated[Whole, Field(ge=1)] | None, About("planning", methods=("mpc", "affine"), needs="pumps")
    ] = None

    grid_minutes: Annotated[
        Whole,
        Field(ge=1, le=1440),
        About(
            "planning",
            Flag("Schedule", int, "N", "Pumps switch only on this grid. Default 1."),
            methods=("schedule",),
            remembered=True,
        ),
    ] = 1
    no_full_tanks: Annotated[
        StrictBool,
        About(
            "planning",
            Flag("Schedule", bool, "--no-full-tanks/--full-tanks", "No tank may reach its top or its bottom."),
            methods=("schedule",),
            remembered=True,
        ),
    ] = False
    closing_level: Annotated[
        dict[str, Annotated[Amount, BeforeValidator(LENGTH.read)]],
        About(
            "planning",
            Flag("Schedule", list[str], "TANK=M", "Its least level at the end, if not the opening one; repeatable."),
            methods=("schedule",),
            remembered=True,
            names="tank",
            by_name=ByName("a tank and a level in metres, as in T1=2.5", LENGTH),
        ),
    ] = Field(default_factory=dict)

    units: Annotated[
        System,
        About(
            "reading",
            Flag("Units", str, "si|us", "Of what people read; us is gallons, feet and psi. Files stay SI."),
            is_word=True,
        ),
    ] = "si"
    encoding: Annotated[
        str | None,
        About(
            "reading",
            Flag(("Network", "Schedule"), str, "NAME", "The code page of an INP that is not Unicode, such as gbk."),
        ),
    ] = None
    engine: Annotated[
        Annotated[Engine, BeforeValidator(str)] | None,
        About(
            "reading",
            Flag(
                ("Network", "Schedule"), str, "2.2|2.3", "The EPANET that runs. Default 2.2, unless the INP needs 2.3."
            ),
            needs_network=True,
            remembered=True,
        ),
    ] = None
    tariff: Annotated[
        TariffSetting | None,
        About(
            "reading",
            Flag("Tariff", Path, "FILE", "Prices, in CSV or xlsx; by default the INP's."),
            needs_network=True,
            remembered=True,
        ),
    ] = None
    carbon: Annotated[
        CarbonSetting | None,
        About(
            "reading",
            Flag("Tariff", Path, "FILE", "The grid's gCO2/kWh by time, in CSV or xlsx."),
            needs_network=True,
            remembered=True,
        ),
    ] = None
    carbon_price: Annotated[
        Amount,
        About(
            "reading", Flag("Tariff", float, "X", "Of a tonne of CO2. Default 0."), needs_network=True, remembered=True
        ),
    ] = 0.0
    price_unit: Annotated[
        str | None, About("prices", Flag("Tariff", str, "UNIT", "Such as EUR/MWh or p/kWh, where the header has none."))
    ] = None
    price_column: Annotated[
        str | None, About("prices", Flag("Tariff", str, "NAME", "Where several columns hold prices."))
    ] = None
    sheet: Annotated[str | None, About("prices", Flag("Tariff", str, "NAME", "Where several sheets hold tables."))] = (
        None
    )
    day_first: Annotated[
        StrictBool | None,
        About("prices", Flag("Tariff", bool, "--day-first/--month-first", "For dates such as 01/02/2024.")),
    ] = None
    timezone: Annotated[
        str | None,
        About(
            "prices", Flag("Tariff", str, "ZONE", "Of the network's clock, such as Europe/London, for prices in UTC.")
        ),
    ] = None
    interval_ending: Annotated[
        StrictBool | None,
        About("prices", Flag("Tariff", bool, "--interval-ending/--interval-starting", "What each dated time marks.")),
    ] = None
    start_date: Annotated[
        date | None,
        About("prices", Flag("Tariff", str, "YYYY-MM-DD", "The date of the first simulated day."), remembered=True),
    ] = None

    days: Annotated[
        Whole, Field(ge=1, le=MAX_DAYS), About("validation", Flag("Validation", int, "N", "Default 200."))
    ] = 200
    warm_up_days: Annotated[
        Whole,
        Field(ge=0, le=365),
        About("validation", Flag("Validation", int, "N", "Days run first and left out. Default 0; 7 in recommend.")),
    ] = 0
    seed: Annotated[
        Whole,
        Field(ge=0, lt=2**63),
        About("validation", Flag(("Validation", "Schedule"), int, "N", "Of all that is random. Default 0.")),
    ] = 0
    temporal: Annotated[
        Share | None, About("validation", Flag("Validation", float, "X", "Simulated spread by period. Default theta."))
    ] = None
    spatial: Annotated[
        Share, About("study", Flag("Validation", float, "X", "Simulated spread by junction and day. Default 0.4."))
    ] = 0.4
    shock_prob: Annotated[
        Share,
        About(
            "validation", Flag("Validation", float, "X", "The chance of a large fluctuation in a period. Default 0.")
        ),
    ] = 0.0
    shock_size: Annotated[Share, About("validation", Flag("Validation", float, "X", "Its size. Default 0."))] = 0.0
    day_spread: Annotated[
        Share,
        About("validation", Flag("Validation", float, "X", "A further spread by whole day. Default 0.")),
    ] = 0.0
    temporal_hours: Annotated[
        Annotated[Number, Field(gt=0, le=24)] | None,
        About("study", Flag("Validation", float, "H", "How long each random factor lasts. Default one period.")),
    ] = None
    demands: Annotated[
        Annotated[OwnDemands, PlainValidator(OwnDemands.of)] | None,
        About("validation", Flag("Validation", Path, "FILE", "Your own factors on the demand, by period.")),
    ] = None
    sensors: Annotated[Sensors | None, About("study", needs_network=True)] = None
    plant: Annotated[
        Annotated[Network, PlainValidator(read_plant)] | None,
        About("validation", Flag("Validation", Path, "FILE", "An INP to simulate in place of the one planned on.")),
    ] = None
    record: Annotated[Literal["periods", "steps"], About("validation", is_word=True)] = "periods"
    keep_total: Annotated[StrictBool, About("study")] = True
    continuous: Annotated[
        StrictBool | None,
        About(
            "validation",
            Flag("Validation", bool, "--continuous/--separate-days", "By default continuous if the policy is cyclic."),
        ),
    ] = None
    metered: Annotated[StrictBool, About("policy", methods=("single_tank",), needs="injection")] = True
    safeguard: Annotated[StrictBool, About("policy", methods=("single_tank",), needs="injection")] = True
    interlock: Annotated[StrictBool, About("plant", methods=("single_tank",), needs="injection")] = True
    baseline: Annotated[
        StrictBool,
        About(
            "validation",
            Flag("Validation", bool, "--baseline/--no-baseline", "Compare with own controls and a fixed schedule."),
        ),
    ] = True
    water_age: Annotated[
        StrictBool,
        About(
            "validation",
            Flag("Validation", bool, "--water-age/--no-water-age", "Track the water's age too. It is on in recommend."),
        ),
    ] = False
    fine_tolerance: Annotated[StrictBool | None, About("study")] = None
    disturbances: Annotated[tuple[Disturbance, ...], About("validation")] = ()

    fire_flow: Annotated[
        dict[str, Annotated[Number, Field(gt=0), BeforeValidator(FLOW.read)]],
        About(
            "stress",
            Flag(
                "Stress tests", list[str], "JUNCTION=M3H", "A fire flow to test, in m³/h or as in 1500gpm; repeatable."
            ),
            names="junction",
            by_name=ByName("a junction and a flow in m³/h, as in J12=115", FLOW),
        ),
    ] = Field(default_factory=dict)
    fire_hours: Annotated[
        Number,
        Field(gt=0, le=24),
        About("stress", Flag("Stress tests", float, "H", "How long each fire draws. Default 2.")),
    ] = 2.0
