import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sdpgrid.transforms.scaling import equilibrate

seeded = settings(derandomize=True, deadline=None, max_examples=30)


@pytest.mark.parametrize("sparse", [False, True])
@seeded
@given(seed=st.integers(0, 10**6))
def test_equilibration_does_not_depend_on_the_units_of_x(plant, sparse, seed):
    first, second = plant(seed), plant(seed)
    units = 10 ** np.random.default_rng(seed).uniform(-8, 8, len(first.c))
    second.G, second.A = first.G * units, first.A * units
    for block in second.blocks:
        block[1:] *= units[:, None, None]
    plain, changed = equilibrate(first.problem()), equilibrate(second.problem(sparse))
    assert_allclose(changed.variables * units, plain.variables)
    assert_allclose(np.concatenate(changed.blocks), np.concatenate(plain.blocks))


@seeded
@given(seed=st.integers(0, 10**6))
def test_equilibration_brings_every_rows_largest_entry_near_one(plant, seed):
    data = plant(seed)
    rows = 10 ** np.random.default_rng(seed).uniform(-4, 4, 4)
    data.blocks[0] *= np.outer(rows, rows)
    changed = equilibrate(data.problem())
    scaled = data.blocks[0] * np.outer(changed.blocks[0], changed.blocks[0])
    scaled[0] /= changed.constant
    scaled[1:] *= changed.variables[:, None, None]
    assert_allclose(np.log2(np.abs(scaled).max(axis=(0, 1))), 0, atol=1)
