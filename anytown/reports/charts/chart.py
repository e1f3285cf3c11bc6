"""Charts in one style, as Matplotlib figures and as PNG. No window, and no state of pyplot."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import cycler, font_manager, style  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.text import Text
from PIL import Image

from networks.profile import HOUR_S, clock

# Okabe and Ito's colours, which stay apart with any kind of colour blindness. Shapes and dashes repeat what they say.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#1c2530", "#6b7580"
MARKERS = "osD^vP<>h"
LIMIT: dict[str, Any] = {"color": INK, "linestyle": (0, (1, 1.5)), "linewidth": 1.2}

_WIDTH_IN = 8.6
_DPI = 170
_OTHER_SCRIPTS = ("Noto Sans CJK SC", "Microsoft YaHei", "PingFang SC", "Malgun Gothic", "Arial Unicode MS")
_STYLE = {
    "font.size": 9,
    "text.color": INK,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PINK, SKY, RED, INK]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # a fixed place saves measuring every tick
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "grid.color": INK,
    "grid.alpha": 0.08,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "lines.markersize": 4,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    paint: Callable[[FigureBase], object]
    height_in: float = 2.9

    @property
    def file(self) -> str:
        return f"{self.name}.png"

    def figure(self) -> Figure:
        with _styled():
            figure = _Figure(figsize=(_WIDTH_IN, self.height_in), layout="constrained")
            figure.suptitle(self.title, x=0.006, ha="left")
            self.paint(figure)
            for text in figure.findobj(Text):  # a name with dollar signs stays a name
                text.set_parse_math(False)
        return figure

    @cached_property
    def png(self) -> bytes:
        """With a palette, which takes a third of the bytes."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        figure, png = self.figure(), io.BytesIO()
        figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(figure)
        with _styled():
            canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(png, "png", dpi=(_DPI, _DPI))
        return png.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    installed = font_manager.get_font_names()
    fonts = {"font.family": ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]}
    with style.context(["default", _STYLE, fonts]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def grid_of(count: int) -> tuple[int, int]:
    """Rows and columns for so many small panels."""
    columns = min(count, 3) if count <= 9 else 4
    if count == 4:
        columns = 2
    return math.ceil(count / columns), columns


def grid_height_in(count: int) -> float:
    rows, columns = grid_of(count)
    return 1.0 + rows * (2.0 if rows == 1 else 1.6 if columns < 4 else 1.2)


def panels(figure: FigureBase, count: int, unit: str = "") -> list[Axes]:
    rows, columns = grid_of(count)
    grid = figure.add_gridspec(rows, columns)
    return [figure.add_subplot(grid[at], ylabel="" if at % columns else unit) for at in range(count)]


def legend(figure: FigureBase, most: int = 16) -> None:
    """One for all panels, below them. Unlike Matplotlib's own, it keeps names that start with an underscore."""
    named: dict[str, Any] = {}
    for axes in (each for each in figure.get_children() if isinstance(each, Axes)):
        for each in (*axes.lines, *axes.collections, *axes.patches):
            if not (label := str(each.get_label() or "_child")).startswith(("_child", "_nolegend")):
                named.setdefault(label, each)
    if labels := list(named)[:most]:
        room, letters = 15 * figure.bbox.width / figure.dpi, [len(label) + 8 for label in labels]  # type: ignore[attr-defined]
        fits = len(labels) if sum(letters) < room else int(2 * room // (max(letters) + np.median(letters)))
        figure.legend([named[label] for label in labels], labels, loc="outside lower center", ncols=max(fits, 1))


def time_ticks(start_h: float, hours: float, most: int) -> tuple[list[float], list[str]]:
    """Hours from the start, and their names: whole hours of the clock, or the days of a longer horizon."""
    if hours > 48:
        days = range(0, math.ceil(hours / 24), math.ceil(hours / 24 / most))
        return [24.0 * day for day in days], [f"day {day + 1}" for day in days]
    step = next(step for step in (1, 2, 3, 6, 12, 24) if hours / step <= most)
    ticks = np.arange(-start_h % step, hours + 1e-9, step).tolist()
    return ticks, [clock((start_h + tick) * HOUR_S) for tick in ticks]


def time_axis(axes: Axes, start_h: float, hours: float = 24) -> None:
    place = axes.get_subplotspec()
    columns = place.get_geometry()[1] if place else 1
    axes.set_xticks(*time_ticks(start_h, hours, 8 if columns == 1 else 4 if columns < 4 else 2))
    axes.set_xlim(0, hours)


def titled(noun: str, name: str) -> str:
    return short(name) if noun.lower() in name.lower() else f"{noun} {short(name, 18)}"


def short(name: str, most: int = 24) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
