"""What the readings say: the stores' volumes, a lasting bias of the model, and demand outside the set."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from networks.profile import Array
from networks.support.words import percent, some
from synthesis.mpc.design import MpcDesign

_UNIFORM_VARIANCE = 1 / 3  # of an error between -1 and 1


@dataclass(eq=False)
class _Prediction:
    """Of the volumes at the end of a period, until the reading of that moment may be used."""

    expected_m3: Array
    period: int
    slopes_m3: Array
    allowed_m3: Array  # for the bias
    readings_m3: Array | None = None


class Estimator:
    """The bias is a factor on each store's demand and one on each group's output, by recursive least squares."""

    def __init__(self, design: MpcDesign) -> None:
        model, tuning = design.model, design.parameters
        self._design, self._model, self._stores = design, model, len(model.stores)
        unknowns = self._stores + len(model.groups)
        self._prior = np.eye(unknowns) / tuning.usual_bias**2
        self._information, self._moments = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
        self._kept = 1 - model.hours / max(tuning.bias_memory_h, model.hours)
        self._noise_m3 = np.maximum(design.disturbance_m3, 1e-3 * model.ranges_m3)
        self._firsts = [span.start for span in model.spans]
        edge_m3 = tuning.least_headroom * model.ranges_m3
        self._free_m3 = model.lows_m3 + edge_m3, model.tops_m3 - edge_m3
        self._expected_m3: Array | None = None
        self._unseen: deque[_Prediction] = deque()
        self.delay = 0
        self.bias = np.zeros(unknowns)
        self.excess = np.zeros(self._stores)
        """Demand beyond the set in about the last day, in mean disturbances of a period."""

    @property
    def demand_bias(self) -> Array:
        return self.bias[: self._stores]

    @property
    def output_bias(self) -> Array:
        return self.bias[self._stores :]

    def learnt(self, least: float | None = None) -> str:
        """A clause on demand and on the group that is furthest from its model, where that is worth a word."""
        model, least = self._model, least or self._design.parameters.usual_bias / 2
        demand = float(np.average(self.demand_bias, weights=model.demand_m3.sum(axis=0) + 1e-9))
        worst = int(np.abs(self.output_bias).argmax())
        biases = {"demand": demand, f"the output of pump {some(model.groups[worst].pumps)}": self.output_bias[worst]}
        return ", and that ".join(
            f"{what} is about {percent(round(abs(bias), 2))} {'above' if bias > 0 else 'below'} its model"
            for what, bias in biases.items()
            if abs(bias) > least
        )

    def reads(self, delay_periods: int, level_sd_m: float) -> None:
        """The readings are so late, and so noisy. A period's change has the errors of two of them."""
        self.delay = delay_periods
        areas_m2 = [[tank.millimetre_m3 / 1e-3 for tank in store.tanks] for store in self._model.stores]
        self._noise_m3 = self._noise_m3 + 3 * np.sqrt(2) * level_sd_m * np.array(list(map(np.linalg.norm, areas_m2)))

    def volumes_m3(self, readings_m3: Array, period: int) -> Array:
        """The model's own account of the stores, put right by the latest reading that lag and delay allow."""
        lag, expected_m3 = self._design.lag, self._expected_m3
        if expected_m3 is None:
            usual_m3 = self._design.reference.volumes_m3[period % self._model.per_day]
            return np.where(np.isnan(readings_m3), usual_m3, readings_m3)
        if lag is None:
            return expected_m3
        self._unseen.append(_Prediction(expected_m3, period - 1, self._slopes_m3, self._slopes_m3 @ self.bias))
        if len(self._unseen) > self.delay:
            self._unseen[-1 - self.delay].readings_m3 = readings_m3
        if len(self._unseen) < max(lag, self.delay + 1):
            return expected_m3
        then, (low_m3, high_m3) = self._unseen.popleft(), self._free_m3
        assert then.readings_m3 is not None
        # At a limit, EPANET shuts the tank, and the error says nothing about demand or pumps.
        both_m3 = np.array([then.readings_m3, then.expected_m3])
        free = (both_m3.min(axis=0) > low_m3) & (both_m3.max(axis=0) < high_m3)
        error_m3, slopes_m3 = np.nan_to_num(then.readings_m3 - then.expected_m3), then.slopes_m3 * free[:, None]
        for later in self._unseen:
            later.expected_m3 = later.expected_m3 + error_m3
        self._learn(error_m3 * slopes_m3.any(axis=1) + then.allowed_m3 * free, slopes_m3, then.period)
        return np.asarray(expected_m3 + error_m3)

    def expect(self, closing_m3: Array, period: int, pumped_m3: Array) -> None:
        """`pumped_m3` is stores × combinations: what each adds in the period, by the model without its bias."""
        model = self._model
        self._expected_m3 = np.minimum(np.maximum(closing_m3, model.lows_m3), model.tops_m3)
        demand_m3 = model.demand_m3[period % len(model.demand_m3)]
        self._slopes_m3 = np.hstack([np.diag(-demand_m3), np.add.reduceat(pumped_m3, self._firsts, axis=1)])

    @property
    def expected_m3(self) -> Array:
        """At the end of the period that was last decided."""
        assert self._expected_m3 is not None
        return self._expected_m3

    def take_as_known(self, volumes_m3: Array) -> None:
        """The stores hold this, where it is not NaN, and the difference from what was expected teaches nothing."""
        if self._expected_m3 is not None:
            self._expected_m3 = np.where(np.isnan(volumes_m3), self._expected_m3, volumes_m3)

    def _learn(self, gain_m3: Array, slopes_m3: Array, period: int) -> None:
        """`gain_m3` is what the stores gained beyond the model without its bias."""
        per_day, noise_m3 = self._model.per_day, self._noise_m3[period % self._model.per_day]
        drawn_m3 = slopes_m3[:, self._stores :] @ self.output_bias - gain_m3
        self.excess = self.excess * (1 - 1 / per_day) + np.maximum(drawn_m3 / noise_m3 - 1, 0)
        weighted = slopes_m3.T / (_UNIFORM_VARIANCE * noise_m3**2)
        self._information = self._kept * self._information + weighted @ slopes_m3
        self._moments = self._kept * self._moments + weighted @ gain_m3
        most = self._design.parameters.most_bias
        self.bias = np.linalg.solve(self._information + self._prior, self._moments).clip(-most, most)
