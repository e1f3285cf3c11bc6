"""Warnings on the readings themselves. What is over a day old has no more bearing."""

from collections.abc import Iterator

import numpy as np

from analysis.readings.history import History, When
from networks.profile import DAY_S
from networks.records.readings import Readings
from networks.records.screening import FROZEN
from networks.support.words import some


def doubts(read: Readings, history: History, zero_s: int, when: When) -> Iterator[str]:
    period_s = history.period_s
    since_s = zero_s + history.last * period_s - DAY_S
    for meaning, why, seconds in read.doubts:
        if len(recent_s := np.sort(seconds[seconds >= since_s])):
            kind = "tank" if meaning.quantity in ("level", "volume") else "pump"
            whose = f"{kind} {'+'.join(meaning.elements)}" if meaning.elements else "all tanks"
            times = " to ".join(dict.fromkeys(when((each - zero_s) / period_s) for each in recent_s[[0, -1]]))
            fault = "looks stale, as it does not move" if why == FROZEN else f"is {why}"
            yield f"The {meaning.quantity} of {whose} {fault}, at {times}. Those readings count as missing."
    recent = np.arange(len(history.storage_m3))[-(DAY_S // period_s + 1) :]
    if (missing := recent[np.isnan(history.storage_m3[recent])]).size:
        times = some((when(history.first + row) for row in missing[::-1].tolist()), 3)
        unread = np.asarray(np.isnan(history.volumes_m3[missing]).any(axis=0))
        names = [name for name, gap in zip(history.tanks, unread, strict=True) if gap]
        whose = f", of tank {some(names)}" if names and not unread.all() else ""
        yield f"Readings are missing for {times}{whose}. A cautious estimate stands in for them."
    if max(read.clashes_s, default=since_s) > since_s:
        yield f"{read.source} has different readings for one time, as when the clock goes back; the newer row counts."
