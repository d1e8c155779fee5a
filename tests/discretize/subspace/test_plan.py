import numpy as np
import pytest
import scipy.sparse as sp

import sdpgrid
from sdpgrid import Problem
from sdpgrid.discretize.subspace.plan import cheapest_plan
from sdpgrid.instances.families import generate


@pytest.mark.parametrize(
    ("name", "reduced"),
    [
        ("other/kocvara/shmup2.dat-s.gz", ()),
        ("sdplib/ss30.dat-s", ()),
        ("sdplib/gpp250-1.dat-s", ()),
        ("other/smcp/band_n200_m100_w1.dat-s", (0,)),
        ("other/smcp/mtxnorm_p90_q10_r100.dat-s", (0,)),
    ],
)
def test_files_get_the_quicker_way(data_dir, name, reduced):
    assert cheapest_plan(sdpgrid.read(data_dir / name)).reduced == reduced


def test_only_the_large_block_is_reduced(plant):
    assert cheapest_plan(plant(0, [8, 200, 24], 4)[0]).reduced == (1,)


def test_a_block_that_falls_into_small_parts_stays_whole():
    diagonals = np.random.default_rng(0).standard_normal((4, 500))
    problem = Problem(np.ones(3), [sp.diags_array(diagonal) for diagonal in diagonals])
    assert cheapest_plan(problem).reduced == ()


def test_a_block_that_does_not_fit_whole_is_reduced_whatever_that_costs():
    problem = generate("maxcut", n=100, graph="torus").problem
    assert cheapest_plan(problem).reduced == ()
    assert cheapest_plan(problem, whole_fits=False).reduced == (0,)
