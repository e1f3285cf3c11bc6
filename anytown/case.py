"""What every method and every stage of a study is given."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from analysis.health.check import Health, HealthCheck, health_of
from analysis.scenarios.disturbances import check_names
from anytown.inputs import limits
from anytown.parallel.workers import Cluster
from anytown.prices import priced
from anytown.settings.model import Settings, abouts, value_of
from anytown.settings.plant import require_same_elements
from networks.inp.replacement import without_pumps
from networks.limits import EVERYWHERE, Limits
from networks.network import Network
from networks.stations import find_stations
from synthesis.identification.speeds import require_curves


@dataclass(frozen=True, eq=False)
class Case:
    """A network at the run's prices, with settings whose names it has."""

    network: Network
    settings: Settings
    health: Health = field(default_factory=Health)  # nothing is known against a network until it has been checked
    cluster: Cluster = field(default_factory=Cluster)
    seconds: dict[str, float] = field(default_factory=dict)  # that each stage has taken

    @classmethod
    def of(cls, network: Network, settings: Settings) -> "Case":
        """A mistyped name should not wait for a search, nor pass for a reason against a method."""
        for key, about in abouts().items():
            if about.names:
                everywhere = [EVERYWHERE] if about.by_name and about.by_name.bare else []
                network.require(about.names, (name for name in value_of(settings, key) if name not in everywhere), key)
        for disturbance in settings.disturbances:
            check_names(network, disturbance)
        if settings.method in (None, "mpc"):
            require_curves(network, settings.variable_speed)
        if settings.plant:
            require_same_elements(settings.plant, network)
        if settings.demands:
            settings.demands.column_of_junctions(network)
        settings.for_stations(find_stations(network))
        settings.limits.check_against(network, settings.period_s)
        return cls(priced(network, settings), settings)

    @property
    def limits(self) -> Limits:
        return limits(self.network, self.settings)

    @property
    def plant(self) -> Network:
        """What the validation simulates."""
        return priced(self.settings.plant, self.settings) if self.settings.plant else self.network

    @property
    def available(self) -> Network:
        """What a method plans on: the network with its unavailable pumps off for good."""
        return without_pumps(self.network, self.settings.unavailable)

    @property
    def today(self) -> Network:
        """With today's controls: the INP's own, or the reference controls where those will not do."""
        return self.health.reference.network if self.health.reference else self.network

    def health_check(self) -> HealthCheck:
        return HealthCheck(self.network, self.limits, self.settings.keep_controls)

    def checked(self) -> "Case":
        """With its health."""
        if not self.network.consumers:
            return self
        with timing(self.seconds, "health"):
            return replace(self, health=health_of(self.network, self.limits, self.settings.keep_controls))

    def changing(self, **settings: object) -> "Case":
        return replace(self, settings=self.settings.model_copy(update=settings))


@contextmanager
def timing(seconds: dict[str, float], stage: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    seconds[stage] = seconds.get(stage, 0.0) + time.perf_counter() - started
