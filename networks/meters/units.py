"""The units in which meters are read, as people write them."""

import re
import unicodedata
from dataclasses import dataclass, field

from networks.units import FLOW_M3H, FOOT_M

EXAMPLES = "L/s, m3/h, m3/d, ML/d, gpm or MGD for flows; m3, L or gal for volumes"

_GALLON_M3 = FLOW_M3H["GPM"] / 60
_VOLUMES_M3 = {
    r"m3|cbm|mc|cu ?m|cubic ?met(?:er|re)s?|kl|kilolit(?:er|re)s?": 1.0,
    r"l|lt|ltrs?|lit(?:er|re)s?|dm3": 1e-3,
    r"ml(?=$| ?/ ?d| per d| d)|megalit(?:er|re)s?": 1e3,  # nobody meters a district in millilitres a day
    r"(?:us ?)?gal(?:lon)?s?": _GALLON_M3,
    r"(?:imp(?:erial)?|uk) ?gal(?:lon)?s?": FLOW_M3H["IMGD"] * 24e-6,
    r"kgal": 1e3 * _GALLON_M3,
    r"mgal": 1e6 * _GALLON_M3,
    r"ft3|cf|cu ?ft|cubic ?f(?:ee|oo)t": FOOT_M**3,
    r"ccf|hcf": 100 * FOOT_M**3,
}
_HOURS = {r"s|sec|second": 1 / 3600, r"min|minute": 1 / 60, r"h|hr|hour": 1.0, r"d|day": 24.0}
_FLOWS_M3H = {name.lower(): worth for name, worth in FLOW_M3H.items()} | {
    "gph": _GALLON_M3,
    "gpd": _GALLON_M3 / 24,
    "lph": 1e-3,
    "cms": 3600.0,
    "usgpm": FLOW_M3H["GPM"],
}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_VOLUME_WORDS = re.compile(r"(vol(ume)?|consumption|usage|register|reading|total|\bin)$", re.IGNORECASE)


@dataclass(frozen=True)
class MeterUnit:
    text: str = field(compare=False)
    worth: float  # in m³/h or m³
    is_flow: bool


def parse_unit(text: str) -> MeterUnit | None:
    """None unless the whole text is a unit of flow or volume."""
    plain = " ".join(re.sub(r"[_·]", " ", re.sub(r"[.^*]", "", unicodedata.normalize("NFKC", text[:60]))).split())
    found = re.fullmatch(r"(?:in )?(?:[x×]? ?(10+) ?)?(.*?)(?:[-−]1)?", plain.lower())
    assert found
    times, rest, shown = int(found[1] or 1), found[2], text.strip().removeprefix("in ")
    if "gal" in rest and not re.match("us|imp|uk", rest):
        shown += " (US)"
    if rest in _FLOWS_M3H:
        return MeterUnit(shown, times * _FLOWS_M3H[rest], True)
    for volume, m3 in _VOLUMES_M3.items():
        if re.fullmatch(volume, rest):
            return MeterUnit(shown, times * m3, False)
        for span, hours in _HOURS.items():
            if rate := re.fullmatch(rf"(?:{volume})(?: ?/ ?([1-9]\d?)? ?| per | |(?<=3)p?)(?:{span})", rest):
                return MeterUnit(shown, times * m3 / hours / int(rate[1] or 1), True)
    return None


def split_unit(header: str) -> tuple[str, MeterUnit | None]:
    """A column's name without its unit, and the unit, which stands in brackets or at the end."""
    for found in _BRACKETS.finditer(header):
        if unit := parse_unit(found[1]):
            return " ".join(header.replace(found[0], " ").split()), unit
    for cut in list(re.finditer(r"^|[ _,:-]+| / ", header))[-6:]:
        name, rest = header[: cut.start()], header[cut.end() :]
        # "Zone L" and "Zone M3" are names, and the 10 of "DMA 10 L/s" is no factor.
        if (unit := parse_unit(rest)) is None or (name and rest[0].isdigit()):
            continue
        if unit.is_flow or _VOLUME_WORDS.search(name) or (len(rest) > 1 and not rest.isupper()):
            return name, unit
    return header, None
