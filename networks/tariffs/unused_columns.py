"""The columns of a tariff's table that play no part in its prices, so that none is dropped in silence."""

from collections.abc import Iterator

from networks.tables.table import Table

CARBON = r"carbon|co2|co₂|intensity|emission"
_HINTS = {
    r"pump|station|meter|site": "Its prices hold for all pumps. Give a station its own tariff in the table stations.",
    CARBON: "To count carbon, give that file as the setting carbon too.",
}


def unused_columns(table: Table) -> Iterator[str]:
    """Once the table has been read."""
    hints = [hint for pattern, hint in _HINTS.items() if set(table.find(pattern)) & set(table.unused())]
    yield from (" ".join([note, *hints]) for note in table.unused_notes("The tariff's"))
