"""Gather rows of an array, with a kernel that is quicker than `numpy.take` for short rows."""

import numpy as np

from .jit import bare_kernel, unsigned


@bare_kernel
def _take_words(words: np.ndarray, width: int, rows: np.ndarray, out: np.ndarray) -> None:
    """Copy some rows, each of `width` words: 1, 2, 3 or 6.

    - `words` (all rows * width,) int32: the source array's memory, seen as words of 4 bytes.
    - `rows` (n,) int32: a negative row counts from the end.
    - `out` (n * width,) int32: filled in.
    """
    for usual in (1, 2, 3, 6):  # so that the compiler unrolls a loop for each width
        if width == usual:
            for k in range(len(rows)):
                row = rows[k] + (rows[k] < 0) * (len(words) // usual)
                for word in range(usual):
                    out[unsigned(k * usual + word)] = words[unsigned(row * usual + word)]


def take_into(array: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """``out[:] = array[rows]``, without a check of the bounds.

    Parameters
    ----------
    rows
        (n,): a negative row counts from the end. The kernel is used only for int32 rows.
    out
        Filled in. It must be contiguous, with n rows of the shape and dtype of `array`'s rows.
    """
    width, rest = divmod(out[:1].nbytes, 4)
    is_plain = array.flags.carray and rows.flags.carray and rows.dtype == np.int32
    if is_plain and width in (1, 2, 3, 6) and not rest:
        _take_words(array.reshape(-1).view(np.int32), width, rows, out.reshape(-1).view(np.int32))
    else:
        array.take(rows, 0, out, "wrap")
