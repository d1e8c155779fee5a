"""Table 1 of the paper as printed, beside the values that these runs computed."""

from sdpgrid.instances.paper import PRINTED
from sdpgrid.report import words
from sdpgrid.report.content import Entry, Finding, Section, Table, Topic, Value, formatted
from sdpgrid.report.runs import grouped
from sdpgrid.report.study import Cell, Study

PRINTED_H = 10


def section(study: Study) -> Section:
    cells = [
        cell
        for cell in study.ran
        if cell["family"] == "paper"
        and cell.instance in PRINTED
        and (cell.h == PRINTED_H or not cell.fixed_grid)
    ]
    result = Section("The paper's table")
    if not cells:
        return result
    rows: list[list[Value]] = [
        ["SDPT3", "printed", *(formatted(row.sdpt3, ".4f") for row in PRINTED.values())],
        ["Algorithm 1, h = 10", "printed", *(formatted(x.grid, ".4f") for x in PRINTED.values())],
    ]
    for name, same in grouped(cells, lambda cell: cell.credit + study.at(cell.tol)).items():
        by_example = {cell.instance: cell for cell in same}
        rows.append([name, "computed", *(_entry(by_example.get(key)) for key in PRINTED)])
    columns = ["Solver", "Value", *(f"Example {name[-1]}" for name in PRINTED)]
    caption = (
        "Objective values. The grid's is that of its LP; the other computed ones are verified."
    )
    result.tables = [Table("table-1", caption, columns, rows)]
    result.findings = [Finding(Topic.PAPER, _comparison(cells))]
    return result


def _value(cell: Cell) -> float | None:
    return cell.median("objective") if cell.answered else None


def _entry(cell: Cell | None) -> Value:
    if cell is None:
        return None
    value = _value(cell)
    return Entry(cell.verdict, cell.verdict) if value is None else formatted(value, ".4f")


def _comparison(cells: list[Cell]) -> str:
    differences = []
    for cell in cells:
        row, value = PRINTED[cell.instance], _value(cell)
        printed = f"{row.grid if cell.fixed_grid else row.sdpt3:.4f}"
        found = f"no value ({cell.verdict})" if value is None else f"{value:.4f}"
        if found != printed:
            differences.append(f"{cell.name} gives {found} on {cell.instance}, not {printed}")
    if differences:
        count = f"{len(cells) - len(differences)} of {words.counted(len(cells), 'result')}"
        return f"{count} agree with Table 1 to its four decimals: {words.listed(differences, 3)}."
    parts = []
    for fixed_grid, who in ((True, "the grid at h = 10"), (False, "")):
        same = sorted((x for x in cells if x.fixed_grid == fixed_grid), key=lambda x: x.instance)
        if same:
            values = words.listed(f"{_value(cell):.4f}" for cell in same)
            parts.append(f"{values} from {who or words.listed(cell.credit for cell in same)}")
    return f"Every computed value agrees with Table 1 to its four decimals: {'; '.join(parts)}."
