"""The Gymnasium environment anytown/Pumps-v0, which importing this module registers."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.simulation.step import Step
from anytown.settings.loading import Config, load_settings
from anytown.settings.model import Settings
from anytown.simulation import Simulation
from networks.inp.reader import NetworkSource, read_network
from networks.network import Network
from networks.profile import DAY_S, HOUR_S
from networks.support.errors import InputError
from synthesis.controllers.base import Action, Controller, LinkController
from synthesis.controllers.observation import Observation

try:
    import gymnasium
except ImportError as error:
    raise ImportError('anytown.gym needs Gymnasium. Install it with: pip install "anytown[gym]"') from error

__all__ = ["PumpsEnv", "default_reward"]

Vector = NDArray[np.float32]
Reward = Callable[[Mapping[str, Any]], float]

# In days of the INP's own controls' cost. Each outweighs what the breach could save.
_FAILED_PERIOD, _EXTRA_START = 0.25, 0.05
_STORAGE_FACTOR = 2.0  # on the mean cost of a m³
_MOST_FACTOR = 3.0  # of demand over its mean
_MOST_PRESSURE_M = 100.0


def default_reward(info: Mapping[str, Any]) -> float:
    return float(-info["cost"] - sum(info["penalties"].values()))


class PumpsEnv(gymnasium.Env[Vector, NDArray[np.int8]]):
    """An action switches each link in `sets` on or off for one period. By default those are all the pumps.

    It takes any setting, as `Simulation` does. `reward` makes a step's reward from its `info`.
    """

    def __init__(
        self,
        network: NetworkSource = "anytown",
        days: int = 1,
        sets: Iterable[str] | None = None,
        reward: Reward = default_reward,
        render_mode: None = None,
        config: Config = None,
        **settings: Any,
    ) -> None:
        given = load_settings(config, days=days, **settings)
        network = read_network(network, encoding=given.encoding)
        names = LinkController(lambda _: None, [pump.name for pump in network.pumps] if sets is None else sets).sets
        self.sets = tuple(name for name in names if sets is not None or name not in given.keep_controls)
        if not self.sets:
            raise InputError(f"{network.name}: there is nothing to switch. Name pumps, valves or pipes in sets.")
        self._simulation = Simulation(network, self.sets, config=given)
        self._reward = reward
        self._operator = _Operator(self._simulation.network, self.sets, given.period_s, days, given.max_starts)
        self._day_cost = _day_cost(network, given)
        self.observation_names = self._operator.names
        self.action_space = gymnasium.spaces.MultiBinary(len(self.sets))
        self.observation_space = gymnasium.spaces.Box(-1, 1, (len(self.observation_names),), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """A seed gives the demands that `validate` has with it. Without one, each episode draws its own."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**32, 2**62)) if seed is None else seed
        self.now = self._simulation.reset(seed)
        self._opening_m3 = self._simulation.true_storage_m3
        return self._operator.observed(self.now), {"seed": seed}

    def step(self, action: Any) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        settings, extra_starts = self._operator.acted(action)
        left = self._operator.periods - self.now.elapsed_periods
        self.now, step = self._simulation.step(settings)
        info: dict[str, Any] = {
            "cost": step.cost,
            "energy_kwh": step.energy_kwh,
            "failed": step.failed,
            "extra_starts": extra_starts,
        }
        info["penalties"] = self._penalties(step, extra_starts, left)
        return self._operator.observed(self.now), float(self._reward(info)), self._simulation.done, False, info

    def close(self) -> None:
        self._simulation.close()

    def controller(self, agent: Callable[[Vector], Any]) -> Controller:
        """For `validate` and `compare`. `agent` gives the action for an observation of this environment."""
        return _AgentController(self._operator.fresh(), agent)

    def _penalties(self, step: Step, extra_starts: int, periods_left: int) -> dict[str, float]:
        """A breakdown fails all the periods that are left, so that ending early never pays."""
        done = self._simulation.done
        failed_periods = periods_left if done and periods_left > 1 else step.failed
        drawn_down_m3 = max(self._opening_m3 - self._simulation.true_storage_m3, 0) if done else 0
        days_of_demand = drawn_down_m3 / (self._simulation.network.daily_demand_m3 or np.inf)
        return {
            "failure": self._day_cost * _FAILED_PERIOD * failed_periods,
            "starts": self._day_cost * _EXTRA_START * extra_starts,
            "storage": self._day_cost * _STORAGE_FACTOR * days_of_demand,
        }


class _Operator:
    """What an agent sees and sets. It is the same in the environment and in a validation."""

    def __init__(self, network: Network, sets: tuple[str, ...], period_s: int, days: int, max_starts: int) -> None:
        self._arguments = network, sets, period_s, days, max_starts
        self.sets, self._max_starts, self._per_day = sets, max_starts, DAY_S // period_s
        self.periods = days * self._per_day
        self._tanks, self._consumers = network.tanks, [each.name for each in network.consumers]
        self._mean_m3 = network.daily_demand_m3 / self._per_day or 1.0
        self._dearest = max((abs(price) for pump in network.pumps for price in pump.price.values), default=0) or 1.0
        closed = {pump.name for pump in network.pumps if pump.starts_closed}
        self._opening = np.array([name not in closed for name in sets])
        self.names = (
            *(f"fill {tank.name}" for tank in network.tanks),
            *(f"{what} {name}" for what in ("on", "starts") for name in sets),
            *("clock sine", "clock cosine", "elapsed", "demand", "lowest pressure"),
            *(f"price in {at * period_s / HOUR_S:g} h" for at in range(self._per_day)),
        )

    def fresh(self) -> "_Operator":
        return _Operator(*self._arguments)

    def observed(self, now: Observation) -> Vector:
        """Call it once for each period."""
        if now.elapsed_periods == 0:
            self._on = self._opening
        if now.period == 0:
            self._starts = np.zeros(len(self.sets))
        volumes_m3, pressures_m, angle = now.tank_volumes_m3, now.pressures_m, 2 * np.pi * now.clock_hour / 24
        fills = [(volumes_m3[tank.name] - tank.min_m3) / (tank.usable_m3 or 1.0) for tank in self._tanks]
        demand_m3 = now.past_demands_m3[-1] if now.elapsed_periods else self._mean_m3
        lowest_m = min((pressures_m[name] for name in self._consumers), default=0.0)
        scalars = [np.sin(angle), np.cos(angle), now.elapsed_periods % self.periods / self.periods]
        scalars += [demand_m3 / self._mean_m3 / _MOST_FACTOR, lowest_m / _MOST_PRESSURE_M]
        prices = np.mean(list(now.prices().values()) or np.zeros((1, self._per_day)), axis=0) / self._dearest
        parts = fills, self._on, self._starts / self._max_starts, scalars, prices
        return np.nan_to_num(np.concatenate(parts)).clip(-1, 1).astype(np.float32)

    def acted(self, action: Any) -> tuple[Action, int]:
        """The links' settings, and how many of their starts pass the day's limit."""
        values = np.asarray(action)
        if values.shape != (len(self.sets),) or not np.isin(values, (0, 1)).all():
            raise InputError(f"The action is {action!r}. Give 0 or 1 for each of: {', '.join(self.sets)}.")
        started = (values > 0) & ~self._on
        self._on = values > 0
        self._starts += started
        return dict(zip(self.sets, self._on.tolist(), strict=True)), int(
            (self._starts[started] > self._max_starts).sum()
        )


class _AgentController(LinkController):
    def __init__(self, operator: _Operator, agent: Callable[[Vector], Any]) -> None:
        super().__init__(self._action, operator.sets)
        self._operator, self._agent = operator, agent

    def _action(self, now: Observation) -> Action:
        return self._operator.acted(self._agent(self._operator.observed(now)))[0]


def _day_cost(network: Network, settings: Settings) -> float:
    """Under the INP's own controls; or with every pump on, if those cost nothing."""
    for sets in ((), [pump.name for pump in network.pumps if pump.name not in settings.keep_controls]):
        with Simulation(network, sets, config=settings, days=1, record="periods") as simulation:
            simulation.reset()
            cost = 0.0
            while not simulation.done:
                cost += simulation.step(dict.fromkeys(sets, True))[1].cost
        if cost > 0:
            return cost
    return 1.0


gymnasium.register("anytown/Pumps-v0", entry_point="anytown.gym:PumpsEnv")
