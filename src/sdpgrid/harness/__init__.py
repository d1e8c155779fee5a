"""Suites, isolated measurement, the store, executors and comparison."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdpgrid.harness.record.table import load_results
    from sdpgrid.harness.single import measure_once, store_records
    from sdpgrid.harness.sweep import run

__all__ = ["load_results", "measure_once", "run", "store_records"]

# Imported on first use: a measured process loads this package, and must not load pandas with it.
_HOMES = {
    "load_results": "record.table",
    "measure_once": "single",
    "run": "sweep",
    "store_records": "single",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
