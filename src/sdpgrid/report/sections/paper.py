"""Table 1 of the paper as printed, beside the values that these runs computed."""

from collections.abc import Iterator

from sdpgrid.instances.paper import PRINTED
from sdpgrid.report import words
from sdpgrid.report.content import Entry, Finding, Section, Table, Topic, Value, formatted
from sdpgrid.report.runs import grouped
from sdpgrid.report.study import Cell, Study

PRINTED_H = 10
# The solver whose values the paper prints beside its own.
PRINTED_RIVAL = "sdpt3"


def section(study: Study) -> Section:
    cells = [
        cell
        for cell in study.ran
        if cell["family"] == "paper"
        and cell.instance in PRINTED
        and (cell.h == PRINTED_H or not cell.paper_grid)
    ]
    result = Section("The paper's table")
    if not cells:
        return result
    rerun = [cell for cell in cells if cell.solver == PRINTED_RIVAL]
    rows: list[list[Value]] = [
        ["SDPT3", "printed", *(formatted(row.sdpt3, ".4f") for row in PRINTED.values())],
        *_computed(study, rerun),
        ["Algorithm 1, h = 10", "printed", *(formatted(x.grid, ".4f") for x in PRINTED.values())],
        *_computed(study, [cell for cell in cells if cell not in rerun]),
    ]
    columns = ["Solver", "Value", *(f"Example {name[-1]}" for name in PRINTED)]
    caption = (
        "Table 1 of the paper: objective values. The grid's is that of its LP; the other computed "
        "ones are verified."
    )
    result.tables = [Table("table-1", caption, columns, rows)]
    result.findings = [_comparison(cells)]
    result.findings += [Finding(Topic.PAPER, text) for text in _own_comparison(study, rerun)]
    return result


def _by_solver(study: Study, cells: list[Cell]) -> dict[str, dict[str, Cell]]:
    solvers = grouped(cells, lambda cell: cell.credit + study.at(cell.tol))
    return {name: {cell.instance: cell for cell in same} for name, same in solvers.items()}


def _computed(study: Study, cells: list[Cell]) -> list[list[Value]]:
    return [
        [name, "computed", *(_entry(examples.get(key)) for key in PRINTED)]
        for name, examples in _by_solver(study, cells).items()
    ]


def _own_comparison(study: Study, cells: list[Cell]) -> Iterator[str]:
    for name, examples in _by_solver(study, cells).items():
        parts = (
            f"{_found(examples[key])} on {key} (printed: {row.sdpt3:.4f})"
            for key, row in PRINTED.items()
            if key in examples
        )
        yield f"The paper's own comparison was run too: {name} gives {words.listed(parts)}."


def _found(cell: Cell) -> str:
    value = _value(cell)
    return f"no value ({cell.verdict})" if value is None else f"{value:.4f}"


def _value(cell: Cell) -> float | None:
    return cell.median("objective") if cell.answered else None


def _entry(cell: Cell | None) -> Value:
    if cell is None:
        return None
    value = _value(cell)
    return Entry(cell.verdict, cell.verdict) if value is None else formatted(value, ".4f")


def _comparison(cells: list[Cell]) -> Finding:
    differences = []
    for cell in cells:
        row, found = PRINTED[cell.instance], _found(cell)
        printed = f"{row.grid if cell.paper_grid else row.sdpt3:.4f}"
        if found != printed:
            differences.append(f"{cell.name} gives {found} on {cell.instance}, not {printed}")
    if differences:
        count = f"{len(cells) - len(differences)} of {words.counted(len(cells), 'result')}"
        text = f"{count} agree with Table 1 to its four decimals: {words.listed(differences, 3)}."
        return Finding(Topic.PAPER, text, f"Table 1 is reproduced by {count}")
    parts = []
    for paper_grid, who in ((True, "the grid at h = 10"), (False, "")):
        same = sorted((x for x in cells if x.paper_grid == paper_grid), key=lambda x: x.instance)
        if same:
            values = words.listed(f"{_value(cell):.4f}" for cell in same)
            parts.append(f"{values} from {who or words.listed(cell.credit for cell in same)}")
    text = f"Every computed value agrees with Table 1 to its four decimals: {'; '.join(parts)}."
    examples = len({cell.instance for cell in cells})
    share = "" if examples == len(PRINTED) else f" on {words.counted(examples, 'example')}"
    return Finding(Topic.PAPER, text, f"Table 1 is reproduced{share}")
