"""One figure with one pair of axes, drawn the same way wherever it appears."""

import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import offset_copy

from sdpgrid.report import fonts, words
from sdpgrid.report.palette import Style
from sdpgrid.report.runs import BY_PEER, DAGGER, grouped
from sdpgrid.report.study import CODES, Cell

GREY = "#666666"
LINES = ("-", "--", ":", "-.")
# Beyond this many, points are stored as pixels, to keep the page small and quick.
MANY_POINTS = 1000
_RINGS = {DAGGER: ("o", "ran as interior point"), BY_PEER: ("s", "answered by a peer")}
# A longer legend would be larger than its axes.
_LEGEND_ENTRIES = 24
# The height of a lane of `misses`, in points: two markers' worth.
_LANE_POINTS = 11
# An axis that spans less than this factor makes noise look like a trend.
_LEAST_SPAN = 5
# The axes are at least this wide, and a letter of `misses` at most this wide, in points.
_AXES_POINTS, _LETTER_POINTS = 270, 6.5
_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.4,
    "lines.markersize": 5.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.handlelength": 2.4,
    "legend.columnspacing": 1.2,
    # A margin, which shows on a dark page.
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.1,
    "pdf.fonttype": 42,
}


class Chart:
    """The Matplotlib axes that a figure is drawn on, and its legend so far."""

    def __init__(self, styles: Mapping[str, Style]) -> None:
        self.canvas = Canvas(layout="constrained")
        # In inches, and without the legend.
        self.width, self.height = 5.2, 3.4
        self.axes = self.canvas.add_subplot()
        self.styles = styles
        self._keys: dict[str, Artist] = {}
        self._notes: dict[str, Artist] = {}

    def style(self, cell: Cell, hollow: bool = False) -> dict[str, Any]:
        """The arguments of `plot` that give a solver its colour and marker."""
        colour, marker = self.styles[cell.label]
        sizes = {"*": 8.5, "D": 4.8, "P": 6.5, "X": 6.5, "h": 6.5}
        size = sizes.get(marker, 5.5) if isinstance(marker, str) else 8.5
        face = "white" if hollow else colour
        return {"color": colour, "marker": marker, "markersize": size, "markerfacecolor": face}

    def line(self, name: str, x: Sequence[float], y: Sequence[float], **style: Any) -> None:
        (line,) = self.axes.plot(x, y, rasterized=len(x) > MANY_POINTS, **style)
        self.key(name, line)

    def key(self, name: str, artist: Artist) -> None:
        self._keys.setdefault(name, artist)

    def note(self, text: str, **style: Any) -> None:
        """A legend entry that explains a mark, after those that name solvers."""
        style = {"ls": "", "color": GREY, **style}
        self._notes.setdefault(text, Line2D([], [], **style))

    def ring(self, points: Iterable[tuple[float, float, str]], size: float = 12) -> None:
        """Marks the runs of ours that are no credit to discretization."""
        for mark, same in grouped((x for x in points if x[2]), lambda point: point[2]).items():
            x, y, _ = zip(*same, strict=True)
            marker, meaning = _RINGS[mark]
            style: dict[str, Any] = {"marker": marker, "ms": size, "mfc": "none", "mew": 0.7}
            # Under the marks, which many rings would hide.
            self.axes.plot(
                x, y, ls="", color=GREY, zorder=1.8, rasterized=len(x) > MANY_POINTS, **style
            )
            self.note(f"{mark} {meaning}", **style)

    def misses(self, placed: Iterable[tuple[float, Cell]], *, by_label: bool = False) -> None:
        """Runs without an answer have no value to plot, so they stand in lanes above the axes.

        Call it once the rest is drawn, and before the x axis is made logarithmic.
        """
        lanes = grouped(placed, lambda pair: pair[1].label if by_label else pair[1].name)
        self.axes.update_datalim([(x, 1) for xs in lanes.values() for x, _ in xs], updatey=False)
        self.height += len(lanes) * _LANE_POINTS / 72
        base = self.axes.get_xaxis_transform()
        for lane, (name, pairs) in enumerate(lanes.items()):
            first = pairs[0][1]
            self.key(name, Line2D([], [], ls="", **self.style(first)))
            self.note("above the axes: no answer", marker="o", markerfacecolor="white")
            rise = 7 + _LANE_POINTS * lane
            lifted = offset_copy(base, self.canvas, y=rise, units="points")
            style = self.style(first, hollow=True)
            for x in sorted({x for x, _ in pairs}):
                self.axes.plot([x], [1], transform=lifted, clip_on=False, **style)
            for x, codes in self._lane_labels(pairs):
                self.axes.annotate(
                    codes, (x, 1), (5, rise), base, "offset points", size=7.5, va="center"
                )

    def _lane_labels(self, pairs: list[tuple[float, Cell]]) -> list[tuple[float, str]]:
        """Marks that leave no room for letters between them share those after the last."""
        low, high = self.axes.dataLim.intervalx
        scale = _AXES_POINTS / math.log(max(high / low, 1.2 * _LEAST_SPAN))
        labels: list[tuple[float, str]] = []
        for x, cell in sorted(pairs, key=lambda pair: pair[0]):
            codes = {self._code(cell)}
            if labels:
                before, letters = labels[-1]
                if scale * math.log(x / before) < 9 + _LETTER_POINTS * len(letters):
                    codes.update(labels.pop()[1])
            labels.append((x, "".join(sorted(codes))))
        return labels

    def _code(self, cell: Cell) -> str:
        code = CODES.get(cell.verdict, "F")
        self.note(f"{code}: {cell.verdict if code != 'F' else 'failed or unverified'}")
        return code

    def log_axis(self, which: str, label: str, ticks: Iterable[float] = ()) -> None:
        """Call once all is drawn. Without ticks, they stand at round numbers."""
        axis = getattr(self.axes, f"{which}axis")
        low, high = axis.get_data_interval()
        if not 0 < low <= high < math.inf:
            low = high = 1.0
        if high < (2 if which == "x" else _LEAST_SPAN) * low:
            middle, reach = math.sqrt(low * high), math.sqrt(1.2 * _LEAST_SPAN)
            getattr(self.axes, f"set_{which}lim")(middle / reach, middle * reach)
        self.axes.set(**{f"{which}scale": "log", f"{which}label": label})
        places = _thinned(sorted(set(ticks)))
        if places:
            axis.set_major_locator(ticker.FixedLocator(places))
        else:
            steps = (1.0, 2.0, 5.0) if high < 100 * low else (1.0,)
            axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=9))
        plain = bool(places) or (low > 1e-4 and high < 5e5)
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _tick(value, plain)))
        axis.set_minor_locator(ticker.NullLocator())

    def texts(self) -> list[str]:
        """Those that can hold a user's names, but for the title."""
        return [*self._keys, *(text.get_text() for text in self.axes.texts)]

    def finish(self, title: str, spelled: Callable[[str], str] = str) -> None:
        title = wrapped(spelled(title[:200]), round(10.5 * self.width))
        self.canvas.suptitle(title, x=0.1 / self.width, ha="left", size=10, weight="bold")
        self.canvas.set_size_inches(self.width, self.height + 0.17 * title.count("\n"))
        for text in self.axes.texts:
            text.set_text(spelled(text.get_text()))
        if len(self._keys) > _LEGEND_ENTRIES:
            self.note(f"and {len(self._keys) - _LEGEND_ENTRIES} more")
        keys = dict(list(self._keys.items())[:_LEGEND_ENTRIES]) | self._notes
        if keys:
            self._add_legend([wrapped(spelled(x[:120]), 34) for x in keys], list(keys.values()))

    def _add_legend(self, names: list[str], artists: list[Artist]) -> None:
        """In as many columns as fit, under axes that keep their height."""
        for columns in (3, 2, 1):
            # Matplotlib hides an entry whose name starts with an underscore, so name them later.
            legend = self.canvas.legend(
                artists, ["-"] * len(names), loc="outside lower center", ncols=columns
            )
            for text, name in zip(legend.get_texts(), names, strict=True):
                text.set_text(name)
            box = legend.get_window_extent().transformed(self.canvas.dpi_scale_trans.inverted())
            if box.width < self.width - 0.15 or columns == 1:
                break
            legend.remove()
        self.canvas.set_figheight(self.canvas.get_figheight() + box.height + 0.1)


class Figure(NamedTuple):
    """A figure before it is drawn, so that it can be rendered in any format."""

    name: str
    title: str
    caption: str
    draw: Callable[[Chart], None]


@contextmanager
def laid_out(
    figure: Figure, styles: Mapping[str, Style], kind: str = "png", inline: bool = False
) -> Iterator[Canvas]:
    """The finished canvas, while the settings that it is to be saved with hold."""
    settings = _SETTINGS | {"svg.hashsalt": figure.name}
    with matplotlib.style.context(["default", settings]), fonts.quietly():
        chart = Chart(styles)
        figure.draw(chart)
        lettering = fonts.lettering([figure.title, *chart.texts()])
        # A file on its own carries its glyphs. Text stays text in the page, and where the
        # viewer may have a font that we lack.
        as_text = inline or (kind == "svg" and bool(lettering.missing))
        matplotlib.rcParams["svg.fonttype"] = "none" if as_text else "path"
        chart.finish(figure.title, str if as_text else lettering.spelled)
        if len(lettering.families) > 1:
            # Type 42 holds only TrueType outlines, which many CJK fonts lack.
            matplotlib.rcParams["pdf.fonttype"] = 3
            for text in chart.canvas.findobj(Text):
                text.set_fontfamily([*lettering.families, "sans-serif"])
        yield chart.canvas


def render(
    figure: Figure, styles: Mapping[str, Style], kind: str, *, inline: bool = False
) -> bytes:
    """The figure as "svg", "pdf" or "png". The same data gives the same bytes."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    buffer = io.BytesIO()
    with laid_out(figure, styles, kind, inline) as canvas:
        canvas.savefig(buffer, format=kind, dpi=150, metadata=undated)
    return buffer.getvalue()


def inline_svg(figure: Figure, styles: Mapping[str, Style]) -> str:
    """An element for the page, without what only a file needs. Matplotlib escapes the text."""
    svg = render(figure, styles, "svg", inline=True).decode()
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r"<(metadata|style)\b.*?</\1>", "", svg, flags=re.DOTALL)
    svg = re.sub(r"<[^>]+>", lambda tag: _compact(tag[0]), svg)
    return re.sub(r">\s+<", "><", svg)


def _compact(tag: str) -> str:
    tag = re.sub(r'^<g id="[^"]*"', "<g", tag)
    tag = re.sub(
        r'font-family: [^;"]*;? ?| transform="rotate\(-?0 [^"]*"| xmlns\S*="[^"]*"', "", tag
    )
    return re.sub(r"\s+", " ", re.sub(r"(\.\d\d)\d+", r"\1", tag))


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(x) in "WF" else 1 for x in text)


def wrapped(text: str, width: int) -> str:
    """A long option's name may break after an underscore, but "h = 10" stays whole."""
    if not text:
        return ""
    model = text.replace("_", "-").replace(" = ", "===")
    lines, start = [], 0
    for line in textwrap.wrap(model, width * len(text) // _width(text)):
        start = model.find(line, start)
        lines.append(text[start : start + len(line)])
        start += len(line)
    return "\n".join(lines)


def _thinned(ticks: list[float]) -> list[float]:
    """Those that leave each other room on a logarithmic axis."""
    kept = ticks[:1]
    for tick in ticks[1:]:
        room = 0.02 * (len(_tick(tick)) + 1)
        if math.log(tick / kept[-1]) >= room * math.log(ticks[-1] / ticks[0]):
            kept.append(tick)
    return kept


def _tick(value: float, plain: bool = True) -> str:
    if plain or value == 1:
        return f"{value:,g}"
    mantissa, exponent = f"{value:.0e}".split("e")
    return ("" if mantissa == "1" else mantissa + words.TIMES) + words.power_of_ten(int(exponent))
