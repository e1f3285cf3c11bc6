"""Dates that a spreadsheet has written as its serial numbers, which count the days from 30 December 1899."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

_SERIAL = re.compile(r"[345]\d{4}(?:[.,](\d+))?", re.ASCII)  # the years 1982 to 2064
_ZERO = datetime(1899, 12, 30)
_STEPS_S = (1, 60, 300, 900, 1800, 3600)


def from_serials(texts: Sequence[str]) -> list[str]:
    """As dates with times if all that are not empty are serial numbers, and else as they are."""
    found = [_SERIAL.fullmatch(text) for text in texts if text]
    if not found or not all(found):
        return list(texts)
    # A time is rounded to the finest usual step that the decimals can tell.
    blur_s = 86400 / 10 ** min(max(len(each[1] or "") for each in found if each), 9)
    step_s = next((step_s for step_s in _STEPS_S if step_s >= blur_s), 1)
    steps = (round(float(text.replace(",", ".")) * 86400 / step_s) if text else None for text in texts)
    return ["" if each is None else f"{_ZERO + timedelta(seconds=each * step_s):%Y-%m-%d %H:%M:%S}" for each in steps]
