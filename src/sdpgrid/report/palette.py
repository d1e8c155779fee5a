"""One colour and one marker for each solver, the same in every figure of a report."""

import colorsys
import hashlib
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from sdpgrid.report.runs import grouped
from sdpgrid.report.study import Cell

# Matplotlib's letter, or its (corners, 0 for a polygon or 1 for a star, angle).
Marker = str | tuple[int, int, int]


class Style(NamedTuple):
    """How one solver is drawn in every figure."""

    colour: str
    marker: Marker


# The colours are Okabe and Ito's and Paul Tol's, both chosen for colour-blind readers. The
# markers alone tell the solvers apart in grey.
_KNOWN = {
    "grid": Style("#0072B2", "o"),
    "grid, literal": Style("#56B4E9", "h"),
    "exchange": Style("#CC79A7", "v"),
    "subspace": Style("#009E73", "D"),
    "moving": Style("#332288", "P"),
    "interior": Style("#44AA99", "8"),
    "auto": Style("#882255", "*"),
    "clarabel": Style("#D55E00", "s"),
    "scs": Style("#E69F00", "^"),
    "csdp": Style("#000000", "X"),
    "cvxopt": Style("#999933", "<"),
    "sdpa": Style("#777777", ">"),
    "sdpt3": Style("#AA4499", "p"),
    "dsdp": Style("#117733", "d"),
    "qics": Style("#661100", "H"),
}
_SPARE_COLOURS = (
    *("#CC6677", "#EE3377", "#33BBEE", "#EE7733", "#CC3311", "#004488"),
    *("#997700", "#66AA00", "#7744DD", "#225555", "#AA7755", "#6699CC"),
)
# All can be drawn hollow, and none is a known solver's.
_SPARE_MARKERS = (
    *((4, 1, 0), (4, 1, 45), (5, 1, 180), (6, 1, 0), (8, 1, 0)),
    *((12, 1, 0), (3, 0, 45), (3, 0, -45), (5, 0, 180)),
)


def palette(cells: Iterable[Cell]) -> dict[str, Style]:
    """A style for each label. The plainest label of a known solver gets that solver's own.

    Any other style follows from the label, so it is the same in every report, unless two labels
    of one report ask for the same colour or marker.
    """
    styles: dict[str, Style] = {}
    solvers = grouped(
        cells, lambda cell: f"{cell.solver}, literal" if cell.literal else cell.solver
    )
    for solver, style in _KNOWN.items():
        if labels := {cell.label for cell in solvers.get(solver, ())} - set(styles):
            styles[min(labels, key=lambda label: (len(label), label))] = style
    for label in sorted({cell.label for same in solvers.values() for cell in same} - set(styles)):
        colours = {style.colour for style in styles.values()}
        markers = {*_SPARE_MARKERS} - {style.marker for style in styles.values()}
        styles[label] = next(
            style
            for style in _choices(label)
            if style.colour not in colours and (style.marker in markers or not markers)
        )
    return styles


def _choices(label: str) -> Iterator[Style]:
    """Without end: once the chosen colours seem to be used up, any hue will do."""
    for attempt in count():
        draw = hashlib.sha256(f"{attempt} {label}".encode()).digest()
        colour = _SPARE_COLOURS[draw[0] % len(_SPARE_COLOURS)]
        if attempt >= len(_SPARE_COLOURS):
            channels = colorsys.hsv_to_rgb(draw[2] / 256, 0.8, 0.5 + draw[3] / 768)
            colour = "#" + bytes(round(255 * channel) for channel in channels).hex().upper()
        yield Style(colour, _SPARE_MARKERS[draw[1] % len(_SPARE_MARKERS)])
