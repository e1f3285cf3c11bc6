"""Make an INP from any program into one that EPANET 2.2 reads right, or refuse it by name and line.

This only sorts rows into sections and decides which to keep. EPANET does the parsing.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from networks.errors import InputError

# In the order in which EPANET needs them.
_HYDRAULIC = (
    *("OPTIONS", "TIMES", "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"),
    *("PATTERNS", "CURVES", "DEMANDS", "EMITTERS", "STATUS", "CONTROLS", "RULES", "ENERGY"),
)
_INERT = {
    *("TITLE", "TAGS", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "ROUGHNESS"),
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
    "TIMES": r"HYDR|PATT\w* (TIME|STAR)|RULE|STAR\w* (CLOCK|TIME)",
}
# Dropped in silence: we set them ourselves, they concern water quality, or they would read or write files.
_UNUSED = {"OPTIONS": r"QUAL|DIFF|TOLER|MAP|HYDRAULICS|VERI|SEGM|SPEC\w* DIFF", "TIMES": r"DURA|QUAL|REPO|STAT|MINI"}
_FOREIGN_INERT_KEY = re.compile(r"(START|END) DATE|DATE|VERSION|TITLE|PROJECT|COORD|CRS|SRID|EPSG|THREADS")

_TOKEN = re.compile(r'"([^"]*)"|([^\s"]\S*|"\S*)')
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
        for section in _HYDRAULIC:
            lines.append(f"[{section}]")
            for row in self.sections[section]:
                first, *rest = map(epanet_id, row.words)
                width = _PATTERN_WIDTH if section == "PATTERNS" else len(row.words)
                for at in range(0, max(len(rest), 1), width):
                    lines.append(" ".join([first, *rest[at : at + width], f";@{row.line}"]))
        return "\n".join(lines) + "\n"

    def names(self) -> dict[str, str]:
        """The user's name for each ID that EPANET holds."""
        return {epanet_id(row.words[0]): row.words[0] for name in _HYDRAULIC for row in self.sections[name]}

    def points(self, section: str, names: Container[str]) -> Iterator[tuple[str, tuple[float, float]]]:
        """The sound rows of a map section. A map is no reason to refuse a file."""
        for row in self.sections[section]:
            with suppress(ValueError):
                x, y = map(float, row.words[1:3])
                if row.words[0] in names and abs(x) < 1e15 and abs(y) < 1e15:
                    yield row.words[0], (x, y)

    def explain(self, report: str) -> InputError:
        """EPANET's error report, in terms of the user's file."""
        names = self.names()
        problems = []
        for message, echo in re.findall(r"Error \d+: *(.*)\n?((?!.*Error \d+:).*)", report):
            message = re.sub(r"~[0-9a-f]{24}", lambda alias: names.get(alias[0], "text"), message.strip(" :"))
            echoed = re.search(r";@(\d+)", echo)
            if line := int(echoed[1]) if echoed else self._line_of(message):
                problems.append(str(self.refuse(line, f"{' '.join(message.split())}.")))
            elif "one or more errors" not in message:
                problems.append(f"{self.source}: {message}.")
        more = [f"... and {len(problems) - 8} more."] if len(problems) > 8 else []
        remedy = "EPANET cannot open the file as it is. Mend it there, or export it again."
        return InputError("\n".join([*(problems[:8] or [f"{self.source}: {report.strip()}"]), *more, remedy]))

    def _line_of(self, message: str) -> int | None:
        """Errors in rules, and those found after parsing, end with an ID and echo no line number."""
        for kind, section in (("rule", "RULES"), ("tank", "TANKS"), ("pump", "PUMPS"), ("node", "JUNCTIONS")):
            if kind in message.lower():
                for row in self.sections[section]:
                    if row.words[-1 if kind == "rule" else 0] == message.split()[-1]:
                        return row.line
        return None


def epanet_id(word: str) -> str:
    """The word, or a stand-in where spaces, accents or length would trip EPANET."""
    if re.fullmatch(r"[!#-~]{1,31}", word) or re.fullmatch(r"[-+.\deE]{32,200}", word, re.ASCII):
        return word
    return "~" + hashlib.sha256(word.encode()).hexdigest()[:24]


def split_inp(text: str, source: str) -> Inp:
    inp = Inp(source, text.split("\n"))
    section = None
    for number, line in enumerate(inp.lines, 1):
        content = line.partition(";")[0].strip()
        if not content:
            continue
        if header := re.match(r"\[\s*([^\]]*?)\s*\]", content) or re.fullmatch(r"\[(.*)", content):
            section = header[1].upper()
            if section == "END":
                break
            inp.headers.setdefault(section, number)
        elif section is not None and section not in _INERT:
            words = [quoted or plain for quoted, plain in _TOKEN.findall(content)]
            inp.sections[section].append(Row(number, words))
    if not inp.sections["JUNCTIONS"]:
        raise InputError(
            f"{source}: there is no [JUNCTIONS] section with rows, so this is not an EPANET network. "
            "In EPANET, use File > Export > Network."
        )
    for name, line_number in inp.headers.items():
        _screen_section(inp, name, line_number)
    for name in _KNOWN:
        inp.sections[name] = [row for row in inp.sections[name] if _keep_option(inp, name, row)]
    _refuse_non_numbers(inp)
    return inp


def _refuse_non_numbers(inp: Inp) -> None:
    """A GIS export writes NaN for a gap, and EPANET takes it as a number."""
    rows = [row for section in _HYDRAULIC for row in inp.sections[section]]
    names = {row.words[0] for row in rows}
    for row in rows:
        for word in row.words[1:]:
            if word.lower().lstrip("+-") in ("nan", "inf", "infinity") and word not in names:
                raise inp.refuse(row.line, f"{word} is not a number. Fill in the value.")


def _screen_section(inp: Inp, name: str, line: int) -> None:
    if name in _HYDRAULIC or name in _INERT or name in (*_MAP, "LEAKAGE"):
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
    if not _FOREIGN_INERT_KEY.match(row.upper):
        raise inp.refuse(
            row.line,
            f"EPANET 2.2 does not know this entry of [{section}], and it may change the hydraulics. "
            "Correct or remove it.",
        )
    inp.skip(row.line, f"'{' '.join(row.words)}', which cannot change the hydraulics")
    return False
