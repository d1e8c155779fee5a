"""The bridges from one kind of cone to others."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpgrid.cones.base import GENERAL_POWER, ROTATED, Cones
from sdpgrid.cones.power import Power
from sdpgrid.cones.second_order import SecondOrder
from sdpgrid.linalg.arrays import Sparse
from sdpgrid.model.problem import Problem
from sdpgrid.transforms.bridge import Bridge, Extension


def as_arrows(problem: Problem) -> Bridge:
    """`Problem.blocks` and `Solution.grids` hold the arrows already, so nothing is to be undone."""
    return Bridge(problem, problem.with_blocks(problem.blocks), "second-order cones as PSD blocks")


def as_real(problem: Problem) -> Bridge:
    blocks = tuple(map(copy.copy, problem.psd_blocks))
    for block in blocks:
        block.is_hermitian = False
    return Bridge(problem, problem.replaced(psd_blocks=blocks), "Hermitian blocks as real ones")


def without_rotated(problem: Problem) -> Bridge:
    return _Rewriting(problem, ROTATED, _turned, "rotated second-order cones as plain ones")


def without_general_powers(problem: Problem) -> Bridge:
    return _Rewriting(problem, GENERAL_POWER, _chained, "power cones in three dimensions")


class _Rewritten(NamedTuple):
    """Cones that hold old @ s + new @ y for some y, exactly when the old ones hold s."""

    cones: list[Cones]
    old: Sparse
    new: Sparse


class _Rewriting(Extension):
    def __init__(
        self, problem: Problem, kind: str, rewrite: Callable[[Cones], _Rewritten], name: str
    ) -> None:
        self.name = name
        parts = [
            rewrite(cones) if cones.kind == kind else _alone(cones, sp.eye_array(cones.size))
            for cones in problem.cones.parts
        ]
        old = sp.block_diag([part.old for part in parts], format="csr")
        new = sp.block_diag([part.new for part in parts], format="csr")
        kinds = [cones for part in parts for cones in part.cones]
        cones = sp.hstack((old @ problem.H, new)), old @ problem.h, kinds
        super().__init__(problem, np.zeros(new.shape[1]), cones, old, problem.Q)


def _alone(cones: Cones, old: Sparse) -> _Rewritten:
    return _Rewritten([cones], old, sp.csr_array((cones.size, 0)))


def _turned(cones: Cones) -> _Rewritten:
    assert isinstance(cones, SecondOrder)
    return _alone(SecondOrder(cones.sizes), cones.turning())


def _chained(cones: Cones) -> _Rewritten:
    """Each link x^a y^(1 - a) >= |the y before it| takes in one more x. |z| needs a cone too."""
    assert isinstance(cones, Power)
    links: list[int] = []
    shares: list[float] = []
    norms: list[list[int]] = []
    fresh = cones.size  # Entries from here on are the new variables.
    for start, count, size in zip(cones.starts, cones.counts, cones.sizes, strict=True):
        base, tail = list(range(start, start + count)), list(range(start + count, start + size))
        if count == 1:
            norms.append(base + tail)
            continue
        if len(tail) != 1:
            norms.append([fresh, *tail])
            tail, fresh = [fresh], fresh + 1
        exponents = cones.exponents[base]
        shares += list(exponents / np.cumsum(exponents[::-1])[::-1])[:-1]
        means = [*tail, *range(fresh, fresh + count - 2), base[-1]]
        fresh += count - 2
        for entry, mean, before in zip(base, means[1:], means, strict=False):
            links += [entry, mean, before]
    picked = [entry for norm in norms for entry in norm] + links
    matrix = sp.eye_array(fresh, format="csr")[picked]
    kinds = [SecondOrder(list(map(len, norms))), Power.of_three(np.array(shares))]
    return _Rewritten(kinds, matrix[:, : cones.size], matrix[:, cones.size :])
