"""EPANET's water age, routed step by step beside the hydraulics."""

from collections.abc import Mapping

from networks.epanet.binding import Project
from networks.epanet.codes import AGE, Node, Option, Time

_STEP_S = 300
_TOLERANCE_H = 0.1  # parcels of water that differ by less are merged, which bounds the work in slow pipes


class AgeRouting:
    """`mixing` has the model and the compartment's share for each tank, by its index, that is not fully mixed."""

    def __init__(self, project: Project, mixing: Mapping[int, tuple[int, float]]) -> None:
        self._project = project
        self._advance_hydraulics = project.advance
        project.call("setqualtype", AGE, b"", b"", b"")
        project.call("setoption", Option.QUALITY_TOLERANCE, _TOLERANCE_H)
        for tank, (model, share) in mixing.items():
            project.call("setnodevalue", tank, Node.MIXING_MODEL, float(model))
            project.call("setnodevalue", tank, Node.MIXING_SHARE, share)

    def advance(self) -> int:
        """In place of the project's own."""
        project = self._project
        project.set_time_s(Time.QUALITY_ELAPSED, project.time_s(Time.ELAPSED))  # timers set that clock back
        project.set_time_s(Time.QUALITY_STEP, _STEP_S)  # a short hydraulic step would shorten it for good
        project.get("runQ", returns="l")
        seconds = self._advance_hydraulics()
        project.get("nextQ", returns="l")
        return seconds
