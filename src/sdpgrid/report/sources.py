"""Several stored results as one table, in which they stay apart."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from sdpgrid.harness import load_results


def combined(paths: Iterable[Path]) -> pd.DataFrame:
    """Suites of one name from different paths are numbered, or they would pass for repeats."""
    distinct: dict[Path, Path] = {}
    for path in paths:
        distinct.setdefault((path / "runs.jsonl" if path.is_dir() else path).resolve(), path)
    tables = [_named(load_results(path), path) for path in distinct.values()]
    sources = Counter(suite for table in tables for suite in set(table["suite"]))
    records = []
    for number, table in enumerate(tables, 1):
        for record in table.to_dict("records"):
            if sources[record["suite"]] > 1:
                record["suite"] += f" (source {number})"
            records.append(record)
    return pd.DataFrame(records)


def _named(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    suites = table.get("suite", [None] * len(table))
    names = [name if isinstance(name, str) and name else path.resolve().stem for name in suites]
    return table.assign(suite=names)
