"""Checksums by which a damaged catalog is noticed.

Each stretch of `STRETCH` values of a dataset has one. It is a weighted sum of the values' bits, so
that ranks which each write a part of a stretch can add up theirs. A CRC could not be added.
"""

import numpy as np

STRETCH = 4096
CHECKSUMS = "integrity/checksums"  # the dataset that holds them all, one dataset after another
LISTED = "datasets"  # its attribute that names those datasets and their lengths, as JSON
# The weights are odd, so that no change of a single value can go unseen.
_WEIGHTS = (2 * np.arange(STRETCH, dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)


def stretches(length: int) -> int:
    """How many checksums a dataset of some length has."""
    return -(-length // STRETCH)


def checksums(values: np.ndarray, first: int) -> np.ndarray:
    """What some consecutive values add to the checksums of the stretches that they lie in.

    Parameters
    ----------
    values : (n,) array of any numbers
    first : int
        The row of the first value in its dataset.

    Returns
    -------
    uint64 array
        It starts with the stretch of row `first`. Sums wrap around.
    """
    lead = first % STRETCH
    words = np.zeros(stretches(lead + len(values)) * STRETCH, np.uint64)
    words[lead : lead + len(values)] = values.view(values.dtype.str[0] + f"u{values.itemsize}")
    return words.reshape(-1, STRETCH) @ _WEIGHTS
