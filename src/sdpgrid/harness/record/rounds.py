"""The rounds that pytest-benchmark times beside a case's one isolated run, as a row keeps them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdpgrid.harness.task import Record


class Rounds(NamedTuple):
    """Seconds, under the names of pytest-benchmark's `stats`, which need not hold the samples."""

    rounds: float
    min: float
    q1: float
    median: float
    q3: float

    @staticmethod
    def of(sample: Sequence[float]) -> "Rounds":
        return Rounds(len(sample), *np.quantile(sample, [0, 0.25, 0.5, 0.75]).tolist())

    @staticmethod
    def stored(stats: object) -> "Rounds | None":
        """None unless every figure is a positive number."""
        values = [stats.get(name, 0) if isinstance(stats, dict) else 0 for name in Rounds._fields]
        is_valid = all(isinstance(value, int | float) and 0 < value < math.inf for value in values)
        return Rounds(*values) if is_valid else None


def timed_rounds(
    solve_seconds: Sequence[float], wall_seconds: Sequence[float], controls_ms: Sequence[float] = ()
) -> Record:
    """With a control for each round, `control_ms` is the one that goes with the median round."""
    figures: Record = {
        "solve_seconds": Rounds.of(solve_seconds)._asdict(),
        "wall_seconds": Rounds.of(wall_seconds)._asdict(),
    }
    if controls_ms:
        paced = np.median(np.divide(wall_seconds, controls_ms))
        figures["control_ms"] = float(np.median(wall_seconds) / paced)
    return figures


def paired_control(figures: Record) -> float | None:
    control = figures.get("control_ms")
    return control if isinstance(control, int | float) and 0 < control < math.inf else None


def with_stats(record: Record, stats: object) -> Record:
    """The record with pytest-benchmark's own timing, which is of the whole call, as wall time."""
    if (rounds := Rounds.stored(stats)) is None:
        return record
    own = record.get("timed_rounds")
    own = own if isinstance(own, dict) else {}
    return record | {"timed_rounds": own | {"wall_seconds": rounds._asdict()}}
