"""The errors that reach a user as a message, not as a traceback."""


class InputError(ValueError):
    """A file or a setting cannot be used. The message names the place and the remedy."""


class EpanetError(RuntimeError):
    """The EPANET library refused a call or could not solve the network."""
