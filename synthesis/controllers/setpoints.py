"""Set points at work."""

from dataclasses import replace

from networks.inp.replacement import with_controls
from networks.network import Network
from networks.setpoints import PumpControls
from networks.support.errors import InputError
from synthesis.controllers.base import OwnControls, PolicyController


class SetpointController(OwnControls, PolicyController):
    """Set points, as EPANET's rules in place of the own controls of their pumps."""

    def __init__(self, controls: PumpControls) -> None:
        self._controls = controls
        self.reading_links = tuple(controls.pumps)

    def installed(self, network: Network, days: range, continuous: bool) -> Network:
        installed = with_controls(network, dated(self._controls, network), days)
        if self._controls.calendar.kind_count > 1 and (installed.timer_cycle_days or not continuous):
            why = "the INP's timers start again" if continuous else "each day is simulated separately"
            raise InputError(
                f"These set points go by the calendar, which EPANET's clock cannot follow where {why}. "
                "Solve them again with this network and these settings."
            )
        return installed


def dated(controls: PumpControls, network: Network) -> PumpControls:
    """With the calendar at the first day of the network's prices."""
    first_day = network.start_date or controls.calendar.first_day
    return replace(controls, calendar=replace(controls.calendar, first_day=first_day))
