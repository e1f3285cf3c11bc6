"""Settings that were given and play no part in a study, so that none is ignored in silence."""

from collections.abc import Collection, Iterator

from anytown.settings.loading import load_settings
from anytown.settings.model import Settings, keys_where, value_of
from networks.support.about import About, Mode
from synthesis.policy import AnyPolicy

_FIXED_BY_POLICY = ("theta", "lag", "cyclic", "period_hours", "max_starts", "min_run_minutes")


def in_any_study(settings: Settings) -> Iterator[str]:
    replays = settings.uncertainty and settings.uncertainty.has_forecasts
    dated = replays or settings.power_caps or settings.carbon or any(own.tariff for own in settings.stations.values())
    if settings.tariff is None:
        keys = keys_where(lambda about: about.stage == "prices")
        keys = [key for key in keys if not (dated and key == "start_date")]
        yield from _note(settings.changed(*keys), "no tariff was given")
    if not replays:
        yield from _note(settings.changed("forecast"), "no fit with forecasts was given")
    if settings.demands:
        yield from settings.demands.notes
        drawn = settings.changed("temporal", "shock_prob", "shock_size", "day_spread", "replay")
        yield from _note(drawn, "your own demands take the place of random ones")
    if settings.temporal is not None:
        yield from _note(settings.changed("replay"), "temporal takes the place of the recorded days")


def without_stress(settings: Settings, keywords: Collection[str]) -> Iterator[str]:
    keys = [key for key in keys_where(lambda about: about.stage == "stress") if key in keywords]
    yield from _note(settings.changed(*keys), "only recommend and stress test a fire")


def without_validation(settings: Settings, keywords: Collection[str]) -> Iterator[str]:
    """A settings file may serve a later run too, so only keywords are named."""
    keys = [key for key in keys_where(lambda about: about.stage == "validation") if key in keywords]
    yield from _note(settings.changed(*keys), "nothing is validated by this command")


def by_method(settings: Settings, name: str, family: str, mode: Mode) -> Iterator[str]:
    keys = [*settings.changed(*keys_where(lambda about: not about.is_for(family))), *_pump_limits(settings, mode)]
    yield from _note(keys, f"the {name} method of mode {mode} has no use for that")


def by_schedule(settings: Settings) -> Iterator[str]:
    def unused(about: About) -> bool:
        return about.stage not in ("reading", "prices", "limit") and not (
            about.flag and "Schedule" in about.flag.all_groups
        )

    keys = settings.changed(*keys_where(unused))
    keys = [key for key in keys if key not in ("tank", "stations") and (key, settings.method) != ("method", "schedule")]
    keys = [key for key in keys if key != "period_hours" or not (settings.max_power_kw or settings.tanks)]
    keys += _ideal_stations(settings)
    yield from _note(keys, "a schedule is for one day of known demand, from the INP's own levels")


def by_backtest(settings: Settings) -> Iterator[str]:
    keys = keys_where(lambda about: about.stage in ("validation", "planning", "stress"))
    yield from _note(settings.changed(*keys, "sensors"), "a backtest plans nothing, and its days are the recorded ones")


def with_policy(given: Settings, used: Settings, policy: AnyPolicy) -> Iterator[str]:
    """`used` are the settings of the validation, in which the policy has overruled some."""
    solved = load_settings(None, **policy.origin.get("settings", {}))
    keys = keys_where(lambda about: about.stage == "planning" or (about.stage, about.needs) == ("plant", "pumps"))
    planning = [key for key in given.changed(*keys) if key not in ("method", "lag", "cyclic")]
    overruled = _differing(given, given.changed(*_FIXED_BY_POLICY), used)
    why = "the policy has been solved already. Solve it again to change that"
    yield from _note([*_differing(given, planning, solved), *overruled], why)


def with_controller(settings: Settings, mode: Mode) -> Iterator[str]:
    def unused(about: About) -> bool:
        return about.stage in ("planning", "policy") or (about.stage == "plant" and about.needs not in (None, mode))

    keys = [*settings.changed(*keys_where(unused)), *_pump_limits(settings, mode)]
    keys += _ideal_stations(settings) if mode == "pumps" else settings.changed("unavailable")
    keys += [] if settings.mode in ("auto", mode) else ["mode"]
    yield from _note(keys, "the controller alone decides how the pumps run")


def with_its_controller(settings: Settings) -> Iterator[str]:
    keys = settings.changed(*keys_where(lambda about: about.stage == "policy"))
    yield from _note(keys, "the policy's controller has been made already. Give the policy itself")


def _pump_limits(settings: Settings, mode: Mode) -> list[str]:
    """Injected flows have no starts or runs to audit."""
    keys = keys_where(lambda about: about.stage == "limit" and about.prefers_pumps)
    return [key for key in keys if mode == "injection" and settings.limits.is_set(key)]


def _ideal_stations(settings: Settings) -> list[str]:
    """What describes a station for injected flows, and means nothing to real pumps."""
    return [f"stations.{name}.{key}" for name, own in settings.stations.items() for key in own.for_injection]


def _differing(settings: Settings, keys: Collection[str], other: Settings) -> list[str]:
    return [key for key in keys if value_of(settings, key) != value_of(other, key)]


def _note(keys: list[str], why: str) -> Iterator[str]:
    if keys:
        named = f"The setting {keys[0]} was" if len(keys) == 1 else f"The settings {', '.join(keys)} were"
        yield f"{named} not used, because {why}."
