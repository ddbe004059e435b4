"""The one look-up of particles, against a dictionary."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from yt_boundhalo.kernels.lookup_table import LookupTable, mixed

PARTICLES = st.lists(st.tuples(st.integers(-4, 9), st.integers(0, 2)), max_size=30)


@given(PARTICLES, PARTICLES, st.booleans(), st.sampled_from([1, 1000, 2**59]))
def test_each_key_finds_the_first_of_its_kind(held, wanted, by_position, stride):
    def columns(particles):
        ids, kind = np.array(particles, np.int64).reshape(-1, 2).T
        keys = mixed(np.outer(ids, [1.0, 2, 3])) if by_position else ids * stride
        return keys, kind.astype(np.uint8)

    expected = [held.index(particle) if particle in held else -1 for particle in wanted]
    assert LookupTable(*columns(held)).find(*columns(wanted)).tolist() == expected
