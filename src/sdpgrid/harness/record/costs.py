"""Whether a run's time or memory has changed by more than its noise."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.harness.record.rounds import Rounds, paired_control

Rows = list[dict[str, Any]]
# A change must pass this many standard errors, or more where many runs have the chance to.
_STANDARD_ERRORS = 3.0
_FALSE_ALARM_RATE = 0.05
# A normal sample's median has this many times the standard error of its mean.
_MEDIAN_INEFFICIENCY = 1.25
# A normal sample's standard deviation over its median absolute deviation, and over the lower
# quartile of its distances (the Qn estimator of Rousseeuw and Croux).
_DEVIATIONS_A_MAD = 1.4826
_DEVIATIONS_A_QN = 2.22
# With fewer repeats a run's own deviation is not trusted.
_ENOUGH = 5
# Rounds are not independent, so more of them do not lower this many interquartile ranges.
_ROUND_RANGES = 2.0
_ROUND_RESOLUTION = 0.0005
# Not all of a machine's drift shows in the control. Up to this deviation was left on one whose
# speed swings by 60%.
_LEFT_BY_CONTROL = 0.06
_DEVIATIONS_A_RANGE = 0.74


class Cost(NamedTuple):
    """A measured column, and how noisy it is."""

    name: str
    column: str
    unit: str
    resolution: float
    """Smaller changes are noise, however well the repeats agree."""
    single_resolution: float
    assumed_spread: float
    """The least relative standard deviation that is assumed of a single repeat."""

    @property
    def is_time(self) -> bool:
        return self.unit == "s"


SOLVE_TIME = Cost("solve time", "solve_seconds", "s", 0.005, 0.01, 0.1)
WALL_TIME = SOLVE_TIME._replace(name="wall time", column="wall_seconds")
MEMORY = Cost("memory", "peak_mib", "MiB", 5.0, 5.0, 0.02)


class Shift(NamedTuple):
    """A run's old and new median of one cost."""

    cost: Cost
    before: float
    after: float
    noise: float
    """The fraction of the smaller median that noise could add."""
    is_large: bool
    """Whether it passes the threshold and the resolution."""
    is_clear: bool
    """Whether it also passes the noise."""
    is_single: bool
    slowdown: float = 1.0
    """The machine's own, from old to new, where it is known and was taken out."""

    @property
    def text(self) -> str:
        return f"{self.cost.name} {self.before:.3g} -> {self.after:.3g} {self.cost.unit}"


def shifts(cost: Cost, threshold: float, pairs: Sequence[tuple[Rows, Rows]]) -> list[Shift | None]:
    """For each run's old and new rows. None where a side has no figure, as after a kill."""
    sides = [_Side(cost, [pair[side] for pair in pairs]) for side in (0, 1)]
    comparison = _Comparison(cost, threshold, *sides)
    return [comparison.shift(run) for run in range(len(pairs))]


class _Side:
    """One table's measurements of a cost, and the spread that is usual among them."""

    def __init__(self, cost: Cost, runs: list[Rows]) -> None:
        self.samples = [[r[cost.column] for r in rows if r[cost.column] > 0] for rows in runs]
        timed: Rows = [rows[0]["timed_rounds"] if len(rows) == 1 else {} for rows in runs]
        self.rounds = [Rounds.stored(figures.get(cost.column)) for figures in timed]
        self.paired_controls = [paired_control(figures) for figures in timed]
        self.has_rounds = [bool(figures) for figures in timed]
        self.controls = [_median(r["control_ms"] for r in x if r["control_ms"] > 0) for x in runs]
        self.usual_control = _median(filter(None, self.controls))
        # Short runs are noisier than long ones, so each counts only for sizes near its own.
        near = defaultdict(list)
        for sample in filter(lambda sample: len(sample) > 1, self.samples):
            for step in (-1, 0, 1):
                near[_size(sample) + step].append(_deviation(sample))
        self._usual = {size: statistics.median(values) for size, values in near.items()}
        self.usual_range = _median(_range(rounds) for rounds in self.rounds if rounds)

    def standard_error(self, sample: list[float]) -> float:
        """Of the logarithm of the median."""
        deviation = self._usual[_size(sample)]
        if len(sample) >= _ENOUGH:
            # From the MAD, so that one stalled repeat hides nothing.
            logs = np.log(sample)
            deviation = max(deviation, _DEVIATIONS_A_MAD * _median(abs(logs - np.median(logs))))
        return _MEDIAN_INEFFICIENCY * deviation / math.sqrt(len(sample))


class _Comparison:
    """Other load only ever slows a run, so a change must show in the best repeat too."""

    def __init__(self, cost: Cost, threshold: float, old: _Side, new: _Side) -> None:
        self._cost, self._threshold, self._sides = cost, threshold, (old, new)
        chance = _FALSE_ALARM_RATE / max(1, len(old.samples))
        self._errors = max(_STANDARD_ERRORS, statistics.NormalDist().inv_cdf(1 - chance))

    def shift(self, run: int) -> Shift | None:
        old, new = (side.rounds[run] for side in self._sides)
        if old and new and min(old.rounds, new.rounds) > 1:
            first, second = (side.paired_controls[run] for side in self._sides)
            if first and second:
                return self._of_paired_rounds(old, new, second / first)
            return self._of_rounds(run, old, new)
        if self._cost.is_time and not (old and new) and all(x.has_rounds[run] for x in self._sides):
            return None  # The other clock has rounds, which say more than one sample of this one.
        before, after = (side.samples[run] for side in self._sides)
        return self._of_repeats(run, before, after) if before and after else None

    def _busier(self, run: int, has_grown: bool) -> float:
        """How much slower the machine itself was on the slower side, and at least 1."""
        fast, slow = self._sides if has_grown else self._sides[::-1]
        quiet = min(fast.controls[run], fast.usual_control)
        return max(1.0, slow.controls[run] / quiet) if quiet and self._cost.is_time else 1.0

    def _of_paired_rounds(self, old: Rounds, new: Rounds, slowdown: float) -> Shift:
        """The change at one speed of the machine. The times themselves must have moved that way."""
        growth = math.log(new.median / old.median / slowdown)
        own = (_DEVIATIONS_A_RANGE * _range(x) / math.sqrt(x.rounds) for x in (old, new))
        errors = (max(_LEFT_BY_CONTROL, _MEDIAN_INEFFICIENCY * error) for error in own)
        noise, size = math.expm1(self._errors * math.hypot(*errors)), math.expm1(abs(growth))
        agrees = (new.median > old.median) == (growth > 0)
        is_large = agrees and size > max(self._threshold, _ROUND_RESOLUTION / old.median)
        is_clear = is_large and size > noise
        return Shift(self._cost, old.median, new.median, noise, is_large, is_clear, False, slowdown)

    def _of_rounds(self, run: int, old: Rounds, new: Rounds) -> Shift:
        has_grown = new.median > old.median
        fast, slow = (old, new) if has_grown else (new, old)
        spread = max(_range(slow), self._sides[has_grown].usual_range)
        noise, busier = math.expm1(_ROUND_RANGES * spread), self._busier(run, has_grown)
        growth = min(slow.median / fast.median, slow.min / fast.min) - 1
        change = slow.median - fast.median
        is_large = change > max(self._threshold * fast.median, _ROUND_RESOLUTION)
        is_clear = is_large and growth > max(noise, (1 + self._threshold) * busier - 1)
        noise = max(noise, busier - 1)
        return Shift(self._cost, old.median, new.median, noise, is_large, is_clear, False)

    def _of_repeats(self, run: int, old: list[float], new: list[float]) -> Shift:
        before, after = statistics.median(old), statistics.median(new)
        fast, slow = (old, new) if after > before else (new, old)
        busier = self._busier(run, after > before)
        fewest, smaller = min(len(old), len(new)), min(before, after)
        errors = [
            self._errors * side.standard_error(sample)
            if len(sample) > 1
            else _STANDARD_ERRORS * self._cost.assumed_spread
            for side, sample in zip(self._sides, (old, new), strict=True)
        ]
        if fewest > 1:
            noise, resolution = math.expm1(math.hypot(*errors)), self._cost.resolution
        else:
            scatter = math.expm1(self._errors * self._scatter)
            noise, resolution = max(math.hypot(*errors), scatter), self._cost.single_resolution
        change = abs(after - before)
        is_large = change > max(self._threshold * smaller, resolution)
        is_apart = fewest >= _ENOUGH or min(slow) > max(fast)
        is_in_best = min(slow) > (1 + self._threshold) * busier * min(fast)
        noise = max(noise, busier - 1)
        is_clear = is_large and is_apart and is_in_best and change > noise * smaller
        return Shift(self._cost, before, after, noise, is_large, is_clear, fewest == 1)

    @cached_property
    def _scatter(self) -> float:
        """How much the runs' changes differ: all that single repeats show of their noise.

        Qn, since a true change that half of the runs share must not pass for noise.
        """
        pairs = zip(*(side.samples for side in self._sides), strict=True)
        medians = [(_median(old), _median(new)) for old, new in pairs if old and new]
        least = self._cost.single_resolution
        changes = np.log([new / old for old, new in medians if max(old, new) > least])
        if len(changes) < 2 * _ENOUGH:
            return 0.0
        changes = changes[:: math.ceil(len(changes) / 1000)]
        distances = np.abs(changes[:, None] - changes)[np.triu_indices(len(changes), 1)]
        return _DEVIATIONS_A_QN * float(np.quantile(distances, 0.25))


def _median(values: Iterable[float]) -> float:
    return float(statistics.median(list(values) or [0.0]))


def _size(sample: list[float]) -> int:
    return round(2 * math.log10(statistics.median(sample)))


def _deviation(sample: list[float]) -> float:
    """Of the logarithms, scaled so that its median over normal samples is their deviation."""
    freedom = len(sample) - 1
    return float(np.log(sample).std(ddof=1) / (1 - 2 / (9 * freedom)) ** 1.5)


def _range(rounds: Rounds) -> float:
    return math.log(rounds.q3 / rounds.q1)
