"""Settings that were given and play no part in a study, so that none is ignored in silence."""

from collections.abc import Collection, Iterator
from functools import reduce
from typing import Any

from analysis.controllers import Controller
from anytown.methods.protocol import Method
from anytown.settings.model import Settings, load_settings
from synthesis.policy import AnyPolicy

_SWITCHING = ("max_starts", "min_run_minutes")
_SCHEDULING = ("grid_minutes", "min_off_minutes", "no_full_tanks", "closing_level")
_MODELLING = ("horizon_days", "demand_m3", "tank.min_m3", "tank.max_m3", "tank.reserve")
_SOLVING = ("objective", "smooth", "trials", "memory", "effort", "service", "variable_speed", *_MODELLING, *_SCHEDULING)
_ONE_TANK_POLICY = ("metered", "safeguard")
_INJECTING = ("interlock", "stations")
_SIMULATING: tuple[str, ...] = (
    "days",
    "seed",
    "temporal",
    "shock_prob",
    "shock_size",
    "continuous",
    "baseline",
    "replay",
)
_SIMULATING += ("water_age", "disturbances")
_READING_PRICES = ("price_unit", "price_column", "sheet", "day_first", "timezone", "interval_ending", "start_date")


def in_any_study(settings: Settings) -> Iterator[str]:
    replays = settings.uncertainty and settings.uncertainty.has_forecasts
    if settings.tariff is None:
        keys = _READING_PRICES[:-1] if replays else _READING_PRICES  # the date gives the INP's first weekday too
        yield from _note(_differing(settings, keys), "no tariff was given")
    if not replays:
        yield from _note(_differing(settings, ["forecast"]), "no fit with forecasts was given")
    if settings.temporal is not None:
        yield from _note(_differing(settings, ["replay"]), "temporal takes the place of the recorded days")


def without_stress(settings: Settings, keywords: Collection[str]) -> Iterator[str]:
    keys = [key for key in ("fire_flow", "fire_hours") if key in keywords]
    yield from _note(_differing(settings, keys), "only recommend and stress test a fire")


def by_method(settings: Settings, method: Method[Any]) -> Iterator[str]:
    keys = [*method.unused, *(_SCHEDULING if method.reacts else ())]
    yield from _note(_differing(settings, keys), f"the {method.name} method of mode {method.mode} has no use for that")
    if settings.forecasting and not method.forecasts:
        yield f"The {method.name} method does not plan on forecasts, so it has to hold for the demand of all seasons."


def by_schedule(settings: Settings) -> Iterator[str]:
    used = {*_SCHEDULING, *_SWITCHING, *_READING_PRICES, "tariff", "encoding", "min_pressure", "keep_controls"}
    used |= {"effort", "seed", "units", *(["method"] if settings.method == "schedule" else [])}
    keys = [key for key in Settings.model_fields if key not in used]
    yield from _note(_differing(settings, keys), "a schedule is for one day of known demand, from the INP's own levels")


def without_validation(settings: Settings, keywords: Collection[str]) -> Iterator[str]:
    """A settings file may serve a later run too, so only keywords are named."""
    keys = [key for key in _SIMULATING if key in keywords]
    yield from _note(_differing(settings, keys), "nothing is validated by this command")


def with_policy(given: Settings, used: Settings, policy: AnyPolicy, method: Method[Any]) -> Iterator[str]:
    solved = load_settings(None, **policy.origin.get("settings", {}))
    keys = [*_SOLVING, "keep_controls"]
    overruled = _differing(given, _differing(given, ["theta", "lag", "cyclic", "period_hours", *_SWITCHING]), used)
    why = "the policy has been solved already. Solve it again to change that"
    yield from _note([*_differing(given, _differing(given, keys), solved), *overruled], why)
    yield from by_method(given, method)


def with_controller(settings: Settings, controller: Controller) -> Iterator[str]:
    keys = ["method", "lag", "cyclic", *_SOLVING, *_SWITCHING, *_ONE_TANK_POLICY]
    keys += ["keep_controls"] if controller.drive == "flows" else _INJECTING
    keys += [] if settings.mode == ("injection" if controller.drive == "flows" else "pumps") else ["mode"]
    yield from _note(_differing(settings, keys), "the controller alone decides how the pumps run")


def _differing(settings: Settings, keys: Collection[str], other: Settings | None = None) -> list[str]:
    """From the other settings, or else from the defaults."""
    both = settings, other or Settings()
    values = ((key, [reduce(getattr, key.split("."), each) for each in both]) for key in keys)
    return [key for key, (ours, theirs) in values if ours != theirs]


def _note(keys: list[str], why: str) -> Iterator[str]:
    if keys:
        named = f"The setting {keys[0]} was" if len(keys) == 1 else f"The settings {', '.join(keys)} were"
        yield f"{named} not used, because {why}."
