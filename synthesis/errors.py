"""Why there may be no policy."""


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

    def __init__(self, message: str, largest_theta: float | None, binding: dict[str, tuple[int, ...]]) -> None:
        super().__init__(message, largest_theta, binding)
        self.largest_theta, self.binding = largest_theta, binding

    def __str__(self) -> str:
        return str(self.args[0])


class SolverError(RuntimeError):
    """The solver gave no answer, or one that the independent check refutes."""
