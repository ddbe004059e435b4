"""A store of arrays that were slow to read, within a budget of memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

import numpy as np

BUDGET = 256 << 20  # bytes: the most that a cache keeps by default
LEAST_KEPT = 16  # arrays, however large: the fields of one piece of a snapshot must fit together


class ArrayCache:
    """Keeps the arrays that were used most recently. Several threads may use it at once.

    Parameters
    ----------
    budget
        The most bytes to keep. The last `LEAST_KEPT` arrays are kept even if they exceed it.
    """

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self._arrays: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, read: Callable[[], np.ndarray]) -> np.ndarray:
        """The array that is kept under a key. All callers share it, so do not change it.

        Parameters
        ----------
        key
            Anything that tells this array from the others.
        read
            Gives the array, and is called only if the cache does not have it.
        """
        with self._lock:
            if key in self._arrays:
                self._arrays.move_to_end(key)
                return self._arrays[key]
        array = read()
        with self._lock:
            self._bytes += array.nbytes * (key not in self._arrays)
            self._arrays[key] = array
            while self._bytes > self._budget and len(self._arrays) > LEAST_KEPT:
                self._bytes -= self._arrays.popitem(last=False)[1].nbytes
        return array
