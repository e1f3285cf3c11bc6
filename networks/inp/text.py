"""Make an INP from any program into one that EPANET reads right, or refuse it by name and line.

This only sorts rows into sections and decides which to keep. EPANET does the parsing.
"""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Container, Iterator, Sized
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import SequenceMatcher

from networks.support.errors import InputError

Sections = defaultdict[str, list[list[str]]]

# In the order in which EPANET needs them.
HYDRAULIC = (
    *("OPTIONS", "TIMES", "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"),
    *("PATTERNS", "CURVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "CONTROLS", "RULES", "ENERGY"),
)
_NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINKS = ("PIPES", "PUMPS", "VALVES")
ELEMENTS = (*_NODES, *LINKS)
_NAMING = (*ELEMENTS, "PATTERNS", "CURVES")
_INERT = {
    *("TITLE", "TAGS", "QUALITY", "SOURCES", "REACTIONS", "REPORT", "ROUGHNESS"),
    *("LABELS", "BACKDROP"),
}
_MAP = ("COORDINATES", "VERTICES")
_FOREIGN_INERT = re.compile("COORD|VERT|LABEL|TAG|MAP|POLYGON|COMMENT|DESCR|NOTE|META|QUALITY|GRAPHIC")

# EPANET goes by a keyword's first letters, and takes some unknown keywords for known ones.
_KNOWN = {
    "OPTIONS": (
        r"UNIT|HEADL|PRESSURE |UNBA|PATT|DEMAND (MODEL|MULT)|VISC|SPEC\w* GRAV|TRIAL|ACCU|HEADERROR|FLOWCHANGE"
        r"|EMIT\w* EXP|MINI\w* PRES|REQ\w* PRES|CHECKFREQ|MAXCHECK|DAMPLIMIT|HTOL|QTOL|RQTOL|BACKFLOW"
    ),
    "TIMES": r"DURA|HYDR|PATT\w* (TIME|STAR)|REPO\w* TIME|RULE|STAR\w* (CLOCK|TIME)",
}
# Entries that EPANET knows by their first word alone, whatever the second is.
_BY_FIRST_WORD = {
    "OPTIONS": {
        "SPEC": "Specific Gravity",
        "EMIT": "Emitter Exponent",
        "DEMAND": "Demand Multiplier",
        "MINI": "Minimum Pressure",
        "REQ": "Required Pressure",
    },
    "TIMES": {"STAR": "Start ClockTime"},
}
# Dropped in silence: we set them ourselves, they concern water quality, or they would read or write files.
_UNUSED = {
    "OPTIONS": r"QUAL|DIFF|TOLER|MAP|HYDRAULICS|VERI|SEGM|SPEC\w* DIFF",
    "TIMES": r"QUAL|REPO(?!\w* TIME)|STAT|MINI",
}
_FOREIGN_INERT_KEY = re.compile(r"(START|END) DATE|DATE|VERSION|TITLE|PROJECT|COORD|CRS|SRID|EPSG|THREADS")

_TOKEN = re.compile(r'"([^"]*)"|([^\s"]\S*|"\S*)', re.ASCII)
_ODD_SPACE = r"[^\S \t\f\v]"
_C_NUMBER = re.compile(
    r"[-+]?(?:((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)|nan(\(\w*\))?|0x[\da-f.]+(p[-+]?\d+)?)", re.I | re.A
)
LARGEST = 1e15
STAND_IN = re.compile(r"~[0-9a-f]{24}")  # as `epanet_id` makes them
_PLACES = {"rule": ["RULES"], "tank": ["TANKS"], "pump": ["PUMPS"], "curve": ["CURVES"], "node": list(_NODES)}
_MOST_WORDS = 28  # more than any row but a pattern's uses; a longer line would overflow EPANET's buffers
_PATTERN_WIDTH = 12  # EPANET drops all but a line's first 40 words without a word


@dataclass
class Row:
    line: int
    words: list[str]

    @property
    def upper(self) -> str:
        return " ".join(self.words).upper()


@dataclass
class Inp:
    source: str
    lines: list[str]
    sections: defaultdict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    headers: dict[str, int] = field(default_factory=dict)  # the line on which each section starts
    notes: list[str] = field(default_factory=list)

    def refuse(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {problem}\n    {' '.join(self.lines[line - 1].split())[:160]}")

    def skip(self, line: int, what: str) -> None:
        self.notes.append(f"{self.source}, line {line}: skipped {what}.")

    def text(self) -> str:
        """The hydraulic model for EPANET. Each row carries its line number, which EPANET's errors echo."""
        lines = []
        for section in (name for name in HYDRAULIC if _is_written(name, self.sections[name])):
            lines.append(f"[{section}]")
            for row in self.sections[section]:
                first, *rest = map(epanet_id, row.words if section == "PATTERNS" else row.words[:_MOST_WORDS])
                width = _PATTERN_WIDTH if section == "PATTERNS" else len(row.words)
                for at in range(0, max(len(rest), 1), width):
                    lines.append(" ".join([first, *rest[at : at + width], f";@{row.line}"]))
        return "\n".join(lines) + "\n"

    def statements(self) -> tuple[list[list[str]], list[list[str]]]:
        """The rows of the controls, and those of the rules."""
        return [row.words for row in self.sections["CONTROLS"]], [row.words for row in self.sections["RULES"]]

    def names(self) -> dict[str, str]:
        """The user's name for each ID that EPANET holds."""
        return {epanet_id(row.words[0]): row.words[0] for name in HYDRAULIC for row in self.sections[name]}

    def flow_curves(self) -> tuple[set[str], set[str]]:
        """The curves whose x is a flow: those of a pump's or a valve's head, and those of efficiency."""
        valves = [row.words for row in self.sections["VALVES"] if len(row.words) > 5]
        heads = {words[5] for words in valves if words[4].upper() == "GPV"}
        for row in self.sections["PUMPS"]:
            pairs = zip(row.words[3::2], row.words[4::2], strict=False)
            heads |= {word for key, word in pairs if key.upper() == "HEAD"}
        return heads, {row.words[-1] for row in self.sections["ENERGY"] if re.match(r"PUMP .* EFFI", row.upper)}

    def points(self, section: str, names: Container[str]) -> Iterator[tuple[str, tuple[float, float]]]:
        """The sound rows of a map section. A map is no reason to refuse a file."""
        for row in self.sections[section]:
            with suppress(ValueError):
                x, y = map(float, row.words[1:3])
                if row.words[0] in names and abs(x) < LARGEST and abs(y) < LARGEST:
                    yield row.words[0], (x, y)

    def explain(self, report: str) -> InputError:
        """EPANET's error report, in terms of the user's file."""
        rows = (row for section in HYDRAULIC for row in self.sections[section])
        names = {epanet_id(word): word[:60] for row in rows for word in row.words}
        # An error in a rule is followed by a general one, which echoes the row.
        report = re.sub(r"(following line of .*\n).*\n\s*Error 200:.*\[RULES\].*\n", r"\1", report)
        errors = re.findall(r"Error \d+: *(.*)\n?((?!.*Error \d+:).*)", report)
        errors = [error for error in errors if "one or more errors" not in error[0]]
        problems = []
        for message, echo in errors[:8]:
            message = STAND_IN.sub(lambda alias: names.get(alias[0], "text"), message.strip(" :"))
            echoed = re.search(r";@(\d+)", echo)
            if line := int(echoed[1]) if echoed else self._line_of(message):
                problems.append(str(self.refuse(line, f"{' '.join(message.split())}.")))
            else:
                problems.append(f"{self.source}: {message}.")
        more = [f"... and {len(errors) - 8} more."] if len(errors) > 8 else []
        remedy = "EPANET cannot open the file as it is. Mend it there, or export it again."
        return InputError("\n".join([*(problems or [f"{self.source}: {report.strip()}"]), *more, remedy]))

    def _line_of(self, message: str) -> int | None:
        """Errors in rules, and those found after parsing, end with an ID and echo no line number."""
        for kind, sections in _PLACES.items():
            if kind in message.lower():
                for row in (row for section in sections for row in self.sections[section]):
                    if message.endswith(" " + row.words[-1 if kind == "rule" else 0]):
                        return row.line
        return None


def sections_of(text: str) -> Sections:
    """The words of each row, by section, of a text that we wrote ourselves."""
    rows: Sections = defaultdict(list)
    for line in text.splitlines():
        if line.startswith("["):
            section = rows[line.strip("[]")]
        elif words := line.partition(";")[0].split():
            section.append(words)
    return rows


def text_of(rows: Sections) -> str:
    written = {name: each for name, each in rows.items() if _is_written(name, each)}
    return "".join(f"[{name}]\n" + "".join(" ".join(row) + "\n" for row in each) for name, each in written.items())


def _is_written(section: str, rows: Sized) -> bool:
    """EPANET 2.2 refuses even an empty [LEAKAGE]."""
    return section != "LEAKAGE" or len(rows) > 0


def epanet_id(word: str) -> str:
    """The word, or a stand-in where it would trip EPANET: by spaces, accents or length, or as a name like nan."""
    if re.fullmatch(r"(?!\[)[!#-~]{1,31}", word) and abs(c_number(word) or 0) <= LARGEST:
        return word
    return "~" + hashlib.sha256(word.encode()).hexdigest()[:24]


def c_number(word: str) -> float | None:
    """The number that EPANET would take the word for; NaN for the hexadecimal ones, which no one means."""
    if len(word) > 1000 or not (found := _C_NUMBER.fullmatch(word)):
        return None
    return float(word) if found[1] else math.nan


def split_inp(text: str, source: str) -> Inp:
    inp = Inp(source, text.split("\n"))
    section = None
    for number, line in enumerate(inp.lines, 1):
        whole = line.partition(";")[0]
        if not (content := whole.strip()):
            continue
        if header := re.match(r"\[([^\]]*)\]?", content):
            name = header[1].strip().upper()
            if section in (None, "TITLE") and content != header[0] and name not in HYDRAULIC:
                continue  # a title such as "[draft] North zone"
            section = name
            if section == "END":
                break
            inp.headers.setdefault(section, number)
        elif section is not None and section not in _INERT:
            inp.sections[section].append(Row(number, _words(whole)))
    _part_at_odd_spaces(inp)
    if not inp.sections["JUNCTIONS"]:
        raise InputError(
            f"{source}: there is no [JUNCTIONS] section with rows, so this is not an EPANET network. "
            "In EPANET, use File > Export > Network."
        )
    for name, line_number in inp.headers.items():
        _screen_section(inp, name, line_number)
    for name in _KNOWN:
        inp.sections[name] = [row for row in inp.sections[name] if _keep_option(inp, name, row)]
    return inp


def _words(content: str) -> list[str]:
    if '"' in content:
        content = re.sub(rf'{_ODD_SPACE}(?=")|(?<="){_ODD_SPACE}', " ", content)
    return [quoted or plain for quoted, plain in _TOKEN.findall(content)]


def _part_at_odd_spaces(inp: Inp) -> None:
    """A no-break space may part words, as in pasted text, or lie within a name.

    In a code page that was guessed it may even be a letter, or half of one. It is kept in what is used as a name.
    """
    rows = [row for rows in inp.sections.values() for row in rows]
    odd = [row for row in rows if re.search(_ODD_SPACE, "".join(row.words))]
    if not odd:
        return
    nodes = {row.words[0] for name in _NODES for row in inp.sections[name]}
    used = {word for row in rows for word in row.words[1:]}

    def is_name(word: str) -> bool:
        first, second = (*re.split(f"{_ODD_SPACE}+", word), "")[:2]
        if word in used:
            return True
        if second:
            return bool(first) and second not in nodes and c_number(second) is None
        return first not in used and not first.isascii()

    names = {row.words[0] for section in _NAMING for row in inp.sections[section] if is_name(row.words[0])}
    for row in odd:
        parted = ([word] if word in names else re.split(_ODD_SPACE, word) for word in row.words)
        row.words = [part for parts in parted for part in parts if part] or [""]


def _screen_section(inp: Inp, name: str, line: int) -> None:
    if name in HYDRAULIC or name in _INERT or name in (*_MAP, "MIXING"):
        return
    if inp.sections.pop(name, None) and not _FOREIGN_INERT.search(name):
        raise inp.refuse(
            line,
            f"EPANET 2.2 does not know the section [{name}], and its rows may change the hydraulics. "
            "Model them with EPANET's own elements, or remove the section.",
        )
    inp.skip(line, f"the section [{name}], which cannot change the hydraulics")


def _keep_option(inp: Inp, section: str, row: Row) -> bool:
    if re.match(_UNUSED[section], row.upper):
        return False
    if re.match(_KNOWN[section], row.upper):
        return True
    if _FOREIGN_INERT_KEY.match(row.upper):
        inp.skip(row.line, f"'{' '.join(row.words)}', which cannot change the hydraulics")
        return False
    has_value = any(re.match(r"[\d.]", word) for word in row.words[1:3])
    for letters, entry in _BY_FIRST_WORD[section].items():
        # Another program's option, such as Demand Leakage, is no misspelling: it would be misread.
        meant = (
            section == "TIMES"
            or SequenceMatcher(None, "".join(row.words[1:2]).upper(), entry.upper().split()[1]).ratio() > 0.6
        )
        if row.upper.startswith(letters) and has_value and meant:
            inp.notes.append(
                f"{inp.source}, line {row.line}: '{' '.join(row.words)[:80]}' is read as {entry}, as EPANET reads it."
            )
            row.words[: 1 if re.match(r"[\d.]", row.words[1]) else 2] = entry.split()
            return True
    raise inp.refuse(
        row.line,
        f"EPANET 2.2 does not know this entry of [{section}], and it may change the hydraulics. Correct or remove it.",
    )
