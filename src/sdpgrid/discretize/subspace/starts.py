"""Where the rounds begin."""

from collections.abc import Sequence

import numpy as np

from sdpgrid.linalg.arrays import Array
from sdpgrid.model.blocks import Block
from sdpgrid.transforms.presolve import Presolved


def first_centre(presolved: Presolved, reduced: Sequence[int]) -> Array:
    """0 or the least-squares x, whichever has the eigenvalues of F(x) closer together.

    Far out, the lowest eigenvalue falls like a norm of x, which no quadratic fits.
    """
    blocks = [presolved.problem.psd_blocks[index] for index in reduced]
    candidates = np.zeros(presolved.problem.m), presolved.least_squares_x
    return min(candidates, key=lambda x: sum(_scatter(block, x) for block in blocks))


def _scatter(block: Block, x: Array) -> float:
    """The sum of the squared distances of the eigenvalues from their mean."""
    matrix = block.at(x)
    return float((matrix * matrix).sum() - matrix.trace() ** 2 / block.order)
