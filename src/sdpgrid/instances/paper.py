"""The three examples of Xi and Luo (2018), and their Table 1."""

from typing import NamedTuple

import numpy as np

from sdpgrid.bundled import bundled_folder
from sdpgrid.instances.generated import Generated


class PrintedRow(NamedTuple):
    """The optimal values that the paper's Table 1 prints for one example."""

    sdpt3: float
    grid: float
    """Algorithm 1 with h = 10."""


PRINTED = {
    "example1": PrintedRow(sdpt3=1.0000, grid=1.0000),
    "example2": PrintedRow(sdpt3=4.0000, grid=3.9977),
    "example3": PrintedRow(sdpt3=-0.6667, grid=-0.6670),
}
"""Table 1 as the paper prints it."""

# The exact value, then x and Z where they are unique. In example 3 no Fi has an entry at (1, 3) or
# (2, 3), and Z can vary there.
_OPTIMA = {
    1: (1.0, np.array([-5.0, 6.0]), None),
    2: (4.0, None, np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0]]) / 2),
    3: (-2 / 3, np.array([-2, -1]) / 3, None),
}


def paper(example: int) -> Generated:
    from sdpgrid.formats import read

    problem = read(bundled_folder("instances") / f"example{example}.dat-s")
    value, x, z = _OPTIMA[example]
    return Generated(problem, value, *(None if part is None else part.copy() for part in (x, z)))
