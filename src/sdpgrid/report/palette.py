"""One colour and one marker for each solver, the same in every figure of a report."""

from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from sdpgrid.report.runs import grouped
from sdpgrid.report.study import Cell


class Style(NamedTuple):
    """How one solver is drawn in every figure."""

    colour: str
    marker: str


# The colours are Okabe and Ito's and Paul Tol's, both chosen for colour-blind readers. The
# markers alone tell the solvers apart in grey.
_KNOWN = {
    "grid": Style("#0072B2", "o"),
    "literal": Style("#56B4E9", "h"),
    "exchange": Style("#CC79A7", "v"),
    "subspace": Style("#009E73", "D"),
    "moving": Style("#332288", "P"),
    "interior": Style("#44AA99", "8"),
    "auto": Style("#882255", "*"),
    "clarabel": Style("#D55E00", "s"),
    "scs": Style("#E69F00", "^"),
    "csdp": Style("#000000", "X"),
}
_SPARE_COLOURS = ("#999933", "#777777", "#AA4499", "#117733", "#CC6677", "#661100")
_SPARE_MARKERS = ("<", ">", "p", "d", "H")


def palette(cells: Iterable[Cell]) -> dict[str, Style]:
    """A style for each label. The plainest label of a known solver gets that solver's own."""
    styles: dict[str, Style] = {}
    spare = count()
    kinds = grouped(cells, lambda cell: "literal" if cell.literal else cell.solver)
    for kind, same in sorted(kinds.items()):
        labels = sorted({cell.label for cell in same} - set(styles), key=lambda x: (len(x), x))
        if labels and kind in _KNOWN:
            styles[labels.pop(0)] = _KNOWN[kind]
        for label, index in zip(labels, spare, strict=False):
            colour = _SPARE_COLOURS[index % len(_SPARE_COLOURS)]
            styles[label] = Style(colour, _SPARE_MARKERS[index % len(_SPARE_MARKERS)])
    return styles
