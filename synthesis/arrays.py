"""Numbers from a caller or a file, checked and made read-only."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from networks.profile import Array
from networks.support.errors import InputError


def frozen_array(values: ArrayLike, shape: tuple[int, ...], what: str) -> Array:
    """A read-only copy, checked."""
    array = np.array(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{what} must be finite numbers of shape {shape}; the shape given is {array.shape}.")
    array.flags.writeable = False
    return array


def numbers(values: Any, what: str) -> Array:
    """A copy, as an array of any shape."""
    if values is None:
        raise InputError(f"{what} is missing. Give a number or an array of numbers.")
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{what} should be a number, or an array of numbers whose rows are equally long. "
            f"This {type(values).__name__} is neither."
        ) from None


def broadcast(values: Any, axes: dict[str, int], what: str, unbounded: float | None = None) -> Array:
    """A read-only array with these axes, by NumPy's rules. One column may also be given as a flat series.

    `unbounded` is the infinity that may stand for no bound.
    """
    array, shape = numbers(values, what), tuple(axes.values())
    if array.shape == shape[:1] and set(shape[1:]) == {1}:
        array = array.reshape(shape)
    try:
        array = np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(
            f"{what} has the shape {array.shape}, which does not broadcast to {' × '.join(axes)}, {shape}."
        ) from None
    if not (np.isfinite(array) | (array == unbounded)).all():
        or_else = "" if unbounded is None else f", or {unbounded} for no bound"
        raise InputError(f"{what} must be finite numbers{or_else}.")
    array.flags.writeable = False
    return array
