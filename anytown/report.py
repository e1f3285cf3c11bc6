"""Figures as files, and the HTML page that shows them."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anytown.overview import Section
from networks.files import write_atomically
from networks.words import number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs stays a name
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 9,
}


@dataclass(frozen=True)
class Picture:
    file: str
    caption: str
    png: bytes


def draw(file: str, caption: str, paint: Callable[..., object], panels: int = 1) -> Picture:
    """`paint` gets one axes for each panel. No window, and no global state of pyplot."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    png = io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(9, 1.2 + 2.4 * panels), layout="constrained")
        paint(*figure.subplots(panels, sharex=True, squeeze=False)[:, 0])
        figure.savefig(png, format="png", dpi=110)
    return Picture(file, caption, png.getvalue())


def legend(axes: "Axes", most: int = 14) -> None:
    """Beside the plot. Unlike Matplotlib's own, it keeps names that start with an underscore."""
    drawn = [each for each in axes.get_children() if each in (*axes.lines, *axes.patches, *axes.collections)]
    named: list[Any] = [each for each in drawn if not str(each.get_label()).startswith(("_child", "_nolegend"))][:most]
    if named:
        axes.legend(named, [each.get_label() for each in named], loc="upper left", bbox_to_anchor=(1, 1))


def html_table(title: str, table: "pd.DataFrame", text: str = "") -> dict[str, Any]:
    import pandas as pd

    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, float):
            value = round(value, 9) + 0.0  # no rounding noise, and no minus zero
            return f"{value:g}" if value == round(value, 3) and abs(value) < 1000 else number(value)
        return str(value)

    rows = [list(map(cell, row)) for row in table.astype(object).itertuples(index=False)]
    return {"title": title, "text": text, "columns": list(table.columns), "rows": rows}


def write_report(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    notes: Iterable[str],
    pictures: Sequence[Picture],
    tables: Sequence[dict[str, Any]],
) -> None:
    """The figures as files, and report.html, which holds its own copies so that it can be sent alone."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    for picture in pictures:
        write_atomically(folder / picture.file, picture.png)
    environment = Environment(loader=PackageLoader("anytown"), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template("report.html").render(
        title=title,
        sections=sections,
        notes=list(notes),
        pictures=[(picture.caption, base64.b64encode(picture.png).decode()) for picture in pictures],
        tables=tables,
    )
    write_atomically(folder / "report.html", page.encode())
