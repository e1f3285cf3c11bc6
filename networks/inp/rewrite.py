"""The user's own INP file with new controls on some pumps. Every other byte stays as it is."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from networks.inp.replacement import Replacement
from networks.inp.statements import Words, control_action, parts, split_rules
from networks.inp.text import ELEMENTS, STAND_IN, Inp, Row, epanet_id, split_inp
from networks.network import Network
from networks.support.text import decode, marked_encoding

_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
_WORD = r'(?:"[^"]*"|[^ \t\r\n;]+)'
_REPLACED = ";replaced: "


def rewritten(network: Network, new: Replacement, heading: Sequence[str]) -> bytes:
    """Old statements become comments. `heading` is a comment, in ASCII, above the new ones."""
    codec = _codec(network.source)
    text = network.source.decode(codec, "surrogateescape")
    inp = split_inp(unicodedata.normalize("NFC", decode(network.source, network.name, network.encoding)), network.name)
    lines: list[str] = _LINE.findall(text)
    newline = "\r\n" if "\r\n" in text else "\r" if "\r" in text and "\n" not in text else "\n"
    # Each name is spelled as the file spells it, whatever its code page.
    spelling = {
        epanet_id(row.words[0]): re.findall(_WORD, lines[row.line - 1])[0]
        for section in ELEMENTS
        for row in inp.sections[section]
        if epanet_id(row.words[0]) != row.words[0]
    }
    outranks = _release(inp, lines, new.released)
    for section in sorted(new.rows, key=lambda name: -_end_of(inp, name)):
        if new.rows[section]:
            added = ["", *(f"; {line}" for line in heading), *_lines(new.rows[section], outranks)]
            added[1:1] = [] if _is_last_place(inp, section) else [f"[{section}]"]
            block = "".join(STAND_IN.sub(lambda alias: spelling[alias[0]], line) + newline for line in added)
            at = min(_end_of(inp, section), len(lines))
            lines.insert(at, block if lines[at - 1].endswith(("\r", "\n")) else newline + block)
    return "".join(lines).encode(codec, "surrogateescape")


def _codec(data: bytes) -> str:
    """One that gives the same bytes back, with a byte order mark as a character."""
    marked = marked_encoding(data) or ""
    if marked in ("utf-16", "utf-32"):
        return marked + ("-le" if data.startswith(b"\xff") else "-be")
    return marked if marked.startswith(("utf-16", "iso2022")) else "latin-1"


def _is_last_place(inp: Inp, section: str) -> bool:
    """Whether the file has this section below all its elements, which EPANET must have met first."""
    elements = max(row.line for name in ELEMENTS for row in inp.sections[name])
    return max([inp.headers.get(section, 0), *(row.line for row in inp.sections[section])]) > elements


def _end_of(inp: Inp, section: str) -> int:
    """The number of the line after which new rows go."""
    if _is_last_place(inp, section):
        return max([inp.headers[section], *(row.line for row in inp.sections[section])])
    closing = (at for at, line in enumerate(inp.lines) if re.match(r"\s*\[\s*END\s*\]", line, re.IGNORECASE))
    return next(closing, max(at for at, line in enumerate(inp.lines, 1) if line.strip()))


def _lines(rows: Sequence[Words], outranks: bool) -> Iterator[str]:
    for rule in filter(None, split_rules(rows)):
        yield from map(" ".join, rule)
        if rule[0][0] == "RULE":
            yield from ["PRIORITY 1000000", ""] if outranks else [""]


def _release(inp: Inp, lines: list[str], released: frozenset[str]) -> bool:
    """Returns whether a rule had to keep an action on a released link, which the new rules must then outrank."""

    def is_ours(row: Row, place: int) -> bool:
        return epanet_id(row.words[place]) in released

    def edit(row: Row, pattern: str, new: str) -> None:
        lines[row.line - 1] = re.sub(pattern, new, lines[row.line - 1], count=1, flags=re.IGNORECASE)

    for row in (row for row in inp.sections["PUMPS"] if is_ours(row, 0)):
        edit(row, rf"^([ \t]*(?:{_WORD}[ \t]+){{2}}[^;]*?)[ \t]+PATT\w*[ \t]+{_WORD}", r"\1")
    controls = [row for row in inp.sections["CONTROLS"] if is_ours(row, 1)]
    timers = [(row, action) for row in controls if (action := control_action(row.words)).trigger.kind == "TIME"]
    scheduled = {action.link for _, action in timers if action.trigger.value}
    initial = [row for row, action in timers if action.link not in scheduled]  # these only set the opening state
    for row in (row for row in controls if row not in initial):
        edit(row, "^", _REPLACED)
    left, outranks = iter(inp.sections["RULES"]), False
    for rule in split_rules(inp.statements()[1]):
        rows = [(part, next(left)) for part, _ in parts(rule)]
        branches = {key: [row for part, row in rows if part == key and row.words[2:]] for key in ("THEN", "ELSE")}
        kept = {key: [row for row in each if not is_ours(row, 2)] for key, each in branches.items()}
        gone = [row for each in branches.values() for row in each if is_ours(row, 2)]
        if gone and not kept["THEN"] and not kept["ELSE"]:
            gone = [row for _, row in rows]
        elif gone and not kept["THEN"]:  # ELSE needs a THEN, and EPANET does nothing for ACTIVE
            edit(gone.pop(0), rf"^([ \t]*(?:{_WORD}[ \t]+){{3}})[^;\r\n]*", r"\1STATUS IS ACTIVE ")
            outranks = True
        for row in gone:
            edit(row, "^", _REPLACED)
        for key, each in kept.items():
            if each and each[0] is not branches[key][0]:
                edit(each[0], "AND", key)
    return outranks
