"""A network in EPANET that a user's own loop resets and steps."""

from collections.abc import Iterable
from typing import Any, Self

from analysis.simulation import simulation as core
from analysis.simulation.step import Step
from analysis.simulation.validation import Validation
from anytown import inputs
from anytown.settings import unused
from anytown.settings.loading import Config, load_settings
from anytown.study import Study
from anytown.subject import subject_of
from networks.inp.reader import NetworkSource
from networks.network import Network
from networks.support.display import shown_in
from networks.support.errors import InputError
from synthesis.controllers.base import Action, Controller, LinkController, OwnControls
from synthesis.controllers.observation import Observation


class Simulation:
    """The loop that every validation runs on. Open it once, in a `with` block; then `reset`, and `step` until `done`.

    `sets` names the pumps, valves and pipes that you drive, and the others keep the INP's controls. With a
    `controller` instead, such as a policy's, `step` takes no action and lets that decide.
    """

    def __init__(
        self,
        network: NetworkSource = "anytown",
        sets: Iterable[str] = (),
        *,
        controller: Controller | None = None,
        config: Config = None,
        **settings: Any,
    ) -> None:
        by_hand = LinkController(lambda _: None, sets)
        if controller is not None and by_hand.sets:
            raise InputError("Give a Simulation either sets or a controller.")
        study = Study(network, config, **settings)
        with shown_in(study.settings.units):
            subject = subject_of(
                study.network, study.settings, study.keywords, by_hand if controller is None else controller
            )
        self._case = subject.case
        self._controller = None if controller is None else subject.controller
        self._setup = core.warmed_up(subject.setup(), self._controller or OwnControls())
        self.notes = (*self.network.notes, *unused.in_any_study(self._case.settings), *subject.modelled.notes)
        """What you should know about how the network and the settings were read."""
        self._core = core.Simulation(self._setup, subject.controller, metered=True)
        self._started = False
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_closed"):
            self.close()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._core.close()

    @property
    def network(self) -> Network:
        return self._case.network

    @property
    def done(self) -> bool:
        """Whether the days are over, or EPANET could not go on."""
        return self._core.done

    @property
    def true_storage_m3(self) -> float:
        """In all tanks now, whatever the sensors show."""
        self._require_open()
        self._require_started()
        return self._core.storage_m3

    def reset(self, seed: int | None = None) -> Observation:
        """Go back to the start of the first day, with the demands of this seed, or else of the setting `seed`."""
        self._require_open()
        demands = self._setup.demands
        if seed is not None:
            seed = _checked_seed(seed)
            fitted = self._case.settings.uncertainty is not None
            demands = (
                inputs.demands(self.network, self._case.changing(seed=seed).settings)
                if fitted
                else demands.with_seed(seed)
            )
        self._started = True
        return self._core.reset(demands)

    def step(self, action: Action | None = None, later: Iterable[tuple[int, Action]] = ()) -> tuple[Observation, Step]:
        """Run one period. `later` has further actions, each with the second of the period at which it is taken."""
        self._require_open()
        self._require_started()
        if self._core.done:
            raise InputError("The simulation is done. Call reset() to begin again, or give more days.")
        setting: Any = action
        if self._controller is not None:
            if action is not None or later:
                raise InputError("This simulation has a controller, so step takes no action.")
            setting = self._controller.decide(self._core.now, self._core.names)
            later = self._controller.later
        step = self._core.step(setting, later)
        return self._core.now, step

    def state(self) -> core.State:
        """This moment, for `restore`."""
        self._require_open()
        self._require_started()
        if self._controller is not None and self._controller.drive != "controls":
            raise InputError(
                "A controller's memory cannot be saved. To look ahead, drive the links yourself with sets."
            )
        return self._core.state()

    def restore(self, state: core.State) -> Observation:
        """Go back, or forward, to a moment. All that was recorded since then is forgotten."""
        self._require_open()
        return self._core.restore(state)

    def validation(self) -> Validation:
        """The whole days so far, as `validate` gives them."""
        self._require_started()
        if not (self._core.days_done or self._core.done):
            raise InputError("No day has been simulated to its end yet. Step through a whole day first.")
        return self._core.validation()

    def _require_open(self) -> None:
        if self._closed:
            raise InputError("The simulation is closed. Use it inside its with block.")

    def _require_started(self) -> None:
        if not self._started:
            raise InputError("The simulation has not begun. Call reset() first.")


def _checked_seed(seed: Any) -> int:
    return seed if type(seed) is int and 0 <= seed < 2**63 else load_settings(None, seed=seed).seed
