"""Units for the fixed grid's LP. A block gets one factor, since more would change the lattice."""

from dataclasses import replace

import numpy as np

from sdpgrid.model.blocks import DenseBlock, as_dense
from sdpgrid.model.problem import Problem
from sdpgrid.transforms.scaling import equilibrate
from sdpgrid.transforms.substitution import Substitution


def lattice_units(problem: Problem) -> tuple[Problem, Substitution]:
    """The problem with dense blocks and its largest entries near 1, and the way back from it."""
    # With each block shrunk to its largest entries, equilibration gives it a single factor.
    shrunk = (DenseBlock(block.largest_entries()[:, None, None]) for block in problem.blocks)
    scaling = equilibrate(problem.with_blocks(shrunk), np.ones(problem.m))
    pairs = zip(problem.blocks, scaling.blocks, strict=True)
    scaling = replace(scaling, blocks=tuple(np.full(block.order, rows[0]) for block, rows in pairs))
    substitution = Substitution.identity(problem).scaled(scaling, problem.c)
    return substitution.apply(problem.with_blocks(map(as_dense, problem.blocks))), substitution
