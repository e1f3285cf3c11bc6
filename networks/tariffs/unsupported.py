"""Tariffs that are not read: what such a file is, and what to write instead."""

import re
from pathlib import Path

from networks.support.errors import InputError
from networks.tables.sheets import read_sheets
from networks.tables.table import as_text

BANDS = "Write a row for each band, with the columns days, months, start, end, price and unit."

_KINDS = {
    r"energyratestructure|energyweekdayschedule|flatdemandstructure": (
        "this is a record of the US Utility Rate Database, which is not read. Its energyweekdayschedule and "
        "energyweekendschedule give a period for each month and hour, and its energyratestructure each period's rate "
        f"and adj, which add up to the price. {BANDS} A demand charge is a row with the unit $/kW."
    ),
    r"(?<![a-z])(tiers?|blocks?)(?![a-z])|(first|next|over|above|up to) [\d,. ]+ ?kwh": (
        f"these prices go by tiers of consumption. {BANDS} Give each tier a row of its own, and in a column "
        "'from kWh' the consumption in a month at which it begins, which is 0 for the first."
    ),
}
_ROWS = 200


def unsupported(path: Path, sheet: str | None, problem: str) -> InputError | None:
    """For a file that could not be read for this `problem`, which stays in the message: a band may be named Tier 1."""
    try:
        rows = [cells for each in read_sheets(path, sheet, None) for _, cells in each.rows[:_ROWS]]
        text = "\n".join(" ".join(map(as_text, cells)) for cells in rows)
    except InputError:
        text = path.read_bytes()[:1_000_000].decode("latin-1") if path.is_file() else ""
    kind = next((what for signs, what in _KINDS.items() if re.search(signs, text, re.IGNORECASE)), None)
    if kind is None:
        return None
    return InputError(f"{problem}\nIt seems that {kind}" if "tiers" in kind else f"{path}: {kind}")
