"""Columns in which a logger says which of its readings are bad."""

import re
from collections.abc import Sequence

import numpy as np

from networks.meters.units import split_unit
from networks.profile import Mask
from networks.support.words import count, some
from networks.tables.table import Table, is_missing

QUALITY = r"(?<![a-z])(quality|qual|status|flags?|valid|validity)(?![a-z])"
_BAD = re.compile(
    r"bad|invalid|not ?(valid|ok|good)|suspect|fault|err|fail|uncertain|questionable|doubtful|missing|reject|offline"
)
_GOOD = re.compile(r"good|ok|valid|normal|actual|measured|approved|verified|checked|pass|online|raw")
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
_OPC_GOOD = range(192, 256)


def flagged(table: Table, columns: Sequence[int], notes: list[str]) -> dict[int, Mask]:
    """For each column of readings, the rows that are flagged as bad.

    A flag is for the column that it names, or else for those since the last flag; a single one is for all.
    """
    flags = [at for at in table.find(QUALITY) if at not in columns]
    found = {at: np.zeros(len(table), dtype=bool) for at in columns}
    for before, flag in zip([-1, *flags], flags, strict=False):
        subject = _letters(re.sub(QUALITY, "", table.names[flag], flags=re.IGNORECASE))
        named = [at for at in columns if subject and _letters(split_unit(table.names[at])[0]) == subject]
        words = _words(re.sub(QUALITY, "", table.names[flag], flags=re.IGNORECASE))
        named = named or [at for at in columns if words and words <= _words(table.names[at])]
        if not named and re.search("batter|pump|valve|alarm|holiday|water", subject):
            continue
        covered = named or [at for at in columns if len(flags) == 1 or before < at < flag]
        bad = _bad_rows(table, flag, notes) if covered else False
        for at in covered:
            found[at] |= bad
    return found


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.casefold()))


def _bad_rows(table: Table, flag: int, notes: list[str]) -> Mask:
    name, texts = table.names[flag], [text.casefold() for text in table.take(flag)]
    verdicts = {
        text: _is_bad(text, name, set(texts)) for text in set(texts) if not is_missing(text) or text == "missing"
    }
    bad = np.array([bool(verdicts.get(text)) for text in texts])
    if bad.any():
        notes.append(
            f"The column {name!r} flags {count(int(bad.sum()), 'row')} as bad, and those readings are dropped."
        )
    if len(set(texts)) > 1 and (unknown := sorted(text for text, verdict in verdicts.items() if verdict is None)):
        notes.append(
            f"The column {name!r} has flags that are not understood ({some(unknown)}), and those readings are kept. "
            "To drop some, write Bad there."
        )
    return bad


def _is_bad(text: str, name: str, others: set[str]) -> bool | None:
    """None where it cannot be told. A 0 may mean no flag, so it is bad only beside OPC's code for good."""
    if _BAD.match(text) or _GOOD.match(text):
        return bool(_BAD.match(text))
    if "valid" in name.casefold() and text in (*_YES, *_NO):
        return text in _NO
    return int(text) not in _OPC_GOOD if text.isascii() and text.isdigit() and "192" in others else None
