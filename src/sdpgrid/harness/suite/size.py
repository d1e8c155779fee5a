"""The largest suite that is planned. Checked by counting, before any sweep is expanded."""

from collections.abc import Mapping
from typing import Any

from sdpgrid.exceptions import InputError

# Every row is in memory while a table is made, at some 10 kB each.
MAX_RUNS = 100_000
# An option's list of values is 4 deep: the suite, [[solvers]], its table, and the list.
MAX_DEPTH = 16
TOO_DEEP = f"lists and tables are nested deeper than the limit of {MAX_DEPTH}"


def check_depth(data: Mapping[str, Any]) -> None:
    level: list[Any] = [data]
    for _ in range(MAX_DEPTH):
        groups = (item.values() if isinstance(item, Mapping) else item for item in level)
        level = [item for group in groups for item in group if isinstance(item, Mapping | list)]
    if level:
        raise InputError(TOO_DEEP)


def check_runs(count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(
            f"the suite has at least {min(count, 10**18):,} runs, counting repeats, over the limit "
            f"of {MAX_RUNS:,}; lower repeats, shorten its lists, or split it into several suites"
        )
