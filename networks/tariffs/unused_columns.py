"""The columns of a tariff's table that play no part in its prices, so that none is dropped in silence."""

from collections.abc import Collection, Iterator

from networks.support.words import some
from networks.tables.table import Table, is_missing
from networks.tariffs.band_times import ENDS, STARTS, TIMES
from networks.tariffs.price_columns import is_price_name

CARBON = r"carbon|co2|co₂|intensity|emission"
_READ = (
    f"{STARTS}|{ENDS}|{TIMES}|utc|day|^dow$|month|season|unit|uom|currency|type|kind|component|utility|assessed|"
    "effective|valid|standing|fixed|length|duration|resolution|^$"
)
_LABELS = r"name|band|tier|block|note|comment|description|label|area|zone|region|country|market|code|(^|[ _])id$"
_HINTS = {
    r"pump|station|meter|site": "Its prices hold for all pumps. Give a station its own tariff in the table stations.",
    CARBON: "To count carbon, give that file as the setting carbon too.",
}


def unused_columns(table: Table, priced: Collection[int], chosen: str | None) -> Iterator[str]:
    """Words that only label a row are no loss, and nor are other prices where the user chose a column."""
    hinted = {at: hint for pattern, hint in _HINTS.items() for at in table.find(pattern)}
    known = {*table.find(_READ), *table.find(_LABELS)} - hinted.keys()
    unused = [
        at
        for at, name in enumerate(table.names)
        if at not in (*priced, *known) and not all(map(is_missing, table.columns[at]))
        if not (is_price_name(name) and (chosen or "imperial" in name.lower()))
    ]
    if unused:
        names = some((repr(table.names[at]) for at in unused), 30)
        subject = f"column {names} is" if len(unused) == 1 else f"columns {names} are"
        hints = dict.fromkeys(hinted[at] for at in unused if at in hinted)
        yield " ".join([f"The tariff's {subject} not used.", *hints])
