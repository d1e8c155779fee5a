"""Second-order, exponential and power cones as CVXPY's constraints, many in each."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from sdpgrid.cones.base import EXPONENTIAL
from sdpgrid.cones.power import Power
from sdpgrid.cones.product import Product
from sdpgrid.linalg.arrays import Array, Indices


class Group(NamedTuple):
    """Cones of one kind and size."""

    constraint: Any
    rows: Indices
    """A row for each cone, which holds the places of its entries."""


def cone_groups(cones: Product, entries: Callable[[Indices], Any]) -> list[Group]:
    """`entries` gives the expression at some places of the cones' vector."""
    cp, groups = import_module("cvxpy"), []
    for part, own in cones:
        for size in np.unique(part.sizes).tolist():
            rows = own.start + part.starts[part.sizes == size, None] + np.arange(size)
            if isinstance(part, Power):
                constraint = cp.PowCone3D(*map(entries, rows.T), part.exponents[part.starts])
            elif part.kind == EXPONENTIAL:
                constraint = cp.ExpCone(*map(entries, rows.T))
            elif size == 1:
                constraint = entries(rows[:, 0]) >= 0
            else:
                tails = cp.reshape(entries(rows[:, 1:].ravel()), (len(rows), size - 1), order="C")
                constraint = cp.SOC(entries(rows[:, 0]), tails, axis=1)
            groups.append(Group(constraint, rows))
    return groups


def multipliers(groups: list[Group], values: Mapping[int, Any], size: int) -> Array | None:
    """v, from the multipliers by CVXPY's id; None if one is missing."""
    v = np.empty(size)
    for constraint, rows in groups:
        if values.get(constraint.id) is None:
            return None
        # Each kind of constraint has a layout of its own, which it alone knows.
        constraint.save_dual_value(values[constraint.id])
        parts = [np.reshape(part.value, (len(rows), -1)) for part in constraint.dual_variables]
        v[rows] = np.hstack(parts)
    return v
