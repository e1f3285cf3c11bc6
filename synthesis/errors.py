"""Why there may be no policy."""

from collections.abc import Mapping

from networks.support.errors import InputError


class NoPolicyError(Exception):
    """No policy exists for this network and these settings. The message gives the cause and a remedy."""


class UnfitNetworkError(NoPolicyError):
    """The single-tank model is not valid for the network."""

    def __init__(
        self, network: str, reasons: tuple[str, ...], remedy: str, lack: str = "cannot be reduced to one tank"
    ) -> None:
        super().__init__(network, reasons, remedy, lack)
        self.reasons = reasons

    def __str__(self) -> str:
        network, reasons, remedy, lack = self.args
        return "\n".join([f"{network} {lack}:", *(f"- {r}" for r in reasons), remedy])


class InfeasibleError(NoPolicyError):
    """The limits cannot all hold for every demand in the band.

    `largest_theta` is the widest band that has a policy, or None if even the nominal demand has none.
    `binding` gives, for each limit in the way, the periods (the first is 0) in which it is.
    """

    def __init__(
        self,
        message: str,
        largest_theta: float | None,
        binding: dict[str, tuple[int, ...]],
        remedies: Mapping[str, str] | None = None,
    ) -> None:
        """`remedies` has a clause for each argument that could be changed."""
        super().__init__(message, largest_theta, binding, remedies)
        self.largest_theta, self.binding = largest_theta, binding

    def __str__(self) -> str:
        message, _, _, remedies = self.args
        return str(message) if remedies is None else f"{message}\nTo go on, {', or '.join(remedies.values())}."

    def reworded(self, clauses: Mapping[str, str]) -> "InfeasibleError":
        """For a caller whose users know the arguments by other names."""
        message, largest_theta, binding, remedies = self.args
        remedies = remedies and {argument: clauses.get(argument, clause) for argument, clause in remedies.items()}
        return InfeasibleError(message, largest_theta, binding, remedies)


class SolverError(RuntimeError):
    """The solver gave no answer, or one that the independent check refutes."""


def unbounded() -> InputError:
    return InputError(
        "The model's cost has no least value, since a control that earns money can grow without end. "
        "Give it a finite control_max or control_min, or its store a finite volume_max_m3."
    )
