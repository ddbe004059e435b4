"""Random systems of a few halos, judged by direct summation. `systems.py` draws and judges them."""

import pytest
from systems import faults_of

SLOW = pytest.mark.slow
# Each of these draws needs one rule of the method, and fails without it.
TELLING_SEEDS = {
    "a satellite grew several times over": [240, 418, 522],
    "a star cluster lies in a family's fringe": [118, 598],
    "a compact clump hides in a patch": [27, 679, 839],
    "a host's core is found as a subhalo": [280],
    "a new satellite holds its host's tracers": [330],
}


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(k, marks=SLOW) for k in range(6, 24))])
def test_what_is_planted_is_found_centred_and_whole(seed):
    assert faults_of(seed) == []


@SLOW
@pytest.mark.parametrize("seeds", TELLING_SEEDS.values(), ids=TELLING_SEEDS)
def test_the_hard_draws_are_right_too(seeds):
    assert [fault for seed in seeds for fault in faults_of(seed)] == []
