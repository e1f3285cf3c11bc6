"""What a user hands in to be simulated, a policy or a controller, made ready for its run."""

from collections.abc import Collection
from dataclasses import dataclass

from analysis.simulation.setup import Setup
from anytown.case import Case
from anytown.commands.validate import setup_of
from anytown.methods import method_of
from anytown.methods.saved_policy import fit_policy
from anytown.settings import unused
from anytown.settings.model import Settings
from anytown.stages import Modelled, Plan
from networks.network import Network
from networks.support.errors import InputError
from synthesis.controllers.base import Controller, FlowController, LinkController, OwnControls, PolicyController
from synthesis.policy import AnyPolicy
from synthesis.single_tank.aggregate import find_injectors


@dataclass(frozen=True, eq=False)
class Subject:
    case: Case  # with the settings that a policy brings
    controller: Controller
    modelled: Modelled
    policy: AnyPolicy | None = None

    def setup(self) -> Setup:
        return setup_of(self.case, self.controller, self.policy, self.modelled.injectors)


def subject_of(network: Network, settings: Settings, keywords: Collection[str], given: object) -> Subject:
    """`given` is a policy, a controller, or a function that sets each station's flow."""
    if isinstance(given, AnyPolicy):
        return _of_policy(network, settings, keywords, given, None)
    if isinstance(given, PolicyController) and given.policy is not None:
        return _of_policy(network, settings, keywords, given.policy, given)
    if isinstance(given, Controller):
        return _of_controller(network, settings, given)
    if not callable(given) or isinstance(given, type):
        raise InputError("controller should be a function, PumpController(function) or OwnControls().")
    return _of_controller(network, settings, FlowController(given))


def _of_policy(
    network: Network, given: Settings, keywords: Collection[str], policy: AnyPolicy, controller: Controller | None
) -> Subject:
    settings, notes = fit_policy(policy, network, given, keywords)
    case = Case.of(network, settings)
    method = method_of(policy)
    modelled = method.adopt(policy, case)
    modelled = modelled.noting(*notes, *unused.with_policy(given, settings, policy), *method.unused_notes(given))
    if controller:
        modelled = modelled.noting(*unused.with_its_controller(given))
    return Subject(case, controller or method.controller(Plan(policy, modelled), case), modelled, policy)


def _of_controller(network: Network, settings: Settings, controller: Controller) -> Subject:
    if controller.drive != "controls" and not isinstance(controller, LinkController) and not network.pumps:
        raise InputError(f"{network.name}: there is no pump to control. Add one to [PUMPS].")
    case = Case.of(network, settings.comparing_if_asked() if isinstance(controller, OwnControls) else settings)
    injects = controller.drive == "flows"
    injectors = find_injectors(case.network, case.settings, {}) if injects else ()
    notes = tuple(unused.with_controller(case.settings, "injection" if injects else "pumps"))
    return Subject(case, controller, Modelled(injectors=injectors, notes=notes))
