"""Numbers and lists, as a person reads them."""

import math
from collections.abc import Callable, Collection, Iterable


def number(value: float | None) -> str:
    """To about four figures."""
    if value is None or not math.isfinite(value):
        return "unknown"
    value = round(value, 9) + 0.0  # no rounding noise, and no minus zero
    return f"{value:,.{min(max(3 - math.floor(math.log10(abs(value) or 1000)), 0), 6)}f}"


def percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def fine_percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def span(values: Collection[float], show: Callable[[float], str] = number) -> str:
    """The least to the most, or one figure where they read the same."""
    return " to ".join(dict.fromkeys([show(min(values)), show(max(values))]))


def some(names: Iterable[str], most: int = 6) -> str:
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")
