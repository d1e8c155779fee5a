"""Words for a set of instances, by their kinds, so that a finding can say where it holds."""

from collections import Counter
from itertools import takewhile

from sdpgrid.report import sweeps, words
from sdpgrid.report.runs import grouped, number
from sdpgrid.report.study import Cell, Study

_MOST_NAMED = 2
_MOST_PARTS = 12


def where(study: Study, cells: list[Cell], among: list[Cell]) -> str:
    """Such as "arch0; all 13 mcp*; 4 of 6 eigenvalue (n = 50 to 200, m = 20)".

    The cells are some of `among`, and each list has at most one cell of a contest.
    """
    totals = Counter(map(_kind, among))
    kinds = grouped(cells, _kind)
    parts: list[str] = []
    for kind, same in sorted(kinds.items(), key=lambda item: -len(item[1])):
        if len(same) <= _MOST_NAMED:
            parts += map(study.place, same)
        else:
            share = "all" if len(same) == totals[kind] else f"{len(same):,} of"
            parts.append(f"{share} {totals[kind]:,} {kind}{_sizes(same)}")
    if len(parts) > _MOST_PARTS + 1:
        parts[_MOST_PARTS:] = ["others"]
    return words.listed(parts, _MOST_PARTS)


def kinds_among(cells: list[Cell]) -> str:
    """Such as "eigenvalue (n = 50 to 200) and mcp*", the commonest first."""
    kinds = sorted(grouped(cells, _kind).items(), key=lambda item: -len(item[1]))
    parts = [kind + _sizes(same) if len(same) > 1 else same[0].instance for kind, same in kinds]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = ["others"]
    return words.listed(parts)


def _kind(cell: Cell) -> str:
    """A family with its settings, or the letters that a file's name starts with."""
    if "n" in sweeps.parameters(cell):
        return sweeps.described(cell, "n", "m")
    return f"{''.join(takewhile(str.isalpha, cell.instance))}*"


def _sizes(cells: list[Cell]) -> str:
    spans = []
    for name in "nm":
        values = {number(sweeps.parameters(cell).get(name)) for cell in cells}
        if known := sorted(filter(None, values)):
            ends = dict.fromkeys(f"{value:,.0f}" for value in (known[0], known[-1]))
            spans.append(f"{name} = {' to '.join(ends)}")
    return f" ({', '.join(spans)})" if spans else ""
