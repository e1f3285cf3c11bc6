"""A report: a finding in words, then its parts. It is one file with no script, which asks no server for anything."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from anytown.output.provenance import versions
from anytown.reports.charts.chart import Chart
from anytown.reports.text.tables import Table
from networks.epanet.engines import engine_version
from networks.network import Network

Tone = Literal["good", "mixed", "bad", "plain"]


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, str]]  # a label and a text
    title: str = ""


@dataclass(frozen=True)
class Note:
    """What a reader must not miss."""

    text: str


@dataclass(frozen=True)
class Command:
    text: str


Block = str | Note | Command | Facts | Table | Chart


@dataclass(frozen=True)
class Part:
    """One without blocks is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    subject: str
    finding: Sequence[str]  # sentences, the headline first
    tone: Tone
    notes: Sequence[str]  # what qualifies the finding
    parts: Sequence[Part]
    network: Network | None = None  # whose engine the footer names

    @property
    def charts(self) -> list[Chart]:
        return [block for part in self.parts for block in part.blocks if isinstance(block, Chart)]

    def html(self, *, whole: bool = True) -> str:
        """A whole document, or a piece for a notebook whose styles touch nothing around it."""
        environment = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
        environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
        environment.filters["kind"] = lambda block: type(block).__name__
        template = environment.get_template("document.html" if whole else "page.html")
        parts = [part for part in self.parts if part.blocks]
        used = versions() | ({"epanet": engine_version(self.network)} if self.network else {})
        return template.render(page=self, parts=parts, whole=whole, versions=used)

    def files(self) -> dict[str, bytes]:
        """The charts, and report.html, which holds its own copies so that it can be sent alone."""
        return {chart.file: chart.png for chart in self.charts} | {"report.html": self.html().encode()}
