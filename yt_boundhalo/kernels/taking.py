"""Gather rows of an array, with a kernel that is quicker than `numpy.take` for short rows."""

import numpy as np

from .jit import bare_kernel, helper, unsigned


@helper
def _take(values: np.ndarray, width: int, rows: np.ndarray, out: np.ndarray) -> None:
    """Copy some rows, each of `width` values, which must be 1 or 3. Both arrays are flat."""
    count = len(values) // width
    if width == 1:
        for k in range(len(rows)):
            out[k] = values[unsigned(rows[k] + (rows[k] >> 31 & count))]
    else:
        for k in range(len(rows)):
            at = 3 * (rows[k] + (rows[k] >> 31 & count))
            x, y, z = values[unsigned(at)], values[unsigned(at + 1)], values[unsigned(at + 2)]
            out[unsigned(3 * k)], out[unsigned(3 * k + 1)], out[unsigned(3 * k + 2)] = x, y, z


@bare_kernel
def _take_bytes(values: np.ndarray, width: int, rows: np.ndarray, out: np.ndarray) -> None:
    """`_take` values of one byte.

    - `values` (all rows * width,) int8, and `out` (n * width,) int8, which is filled in.
    - `rows` (n,) int32.
    """
    _take(values, width, rows, out)


@bare_kernel
def _take_short(values: np.ndarray, width: int, rows: np.ndarray, out: np.ndarray) -> None:
    """`_take` values of four bytes.

    - `values` (all rows * width,) int32, and `out` (n * width,) int32, which is filled in.
    - `rows` (n,) int32.
    """
    _take(values, width, rows, out)


@bare_kernel
def _take_long(values: np.ndarray, width: int, rows: np.ndarray, out: np.ndarray) -> None:
    """`_take` values of eight bytes.

    - `values` (all rows * width,) int64, and `out` (n * width,) int64, which is filled in.
    - `rows` (n,) int32.
    """
    _take(values, width, rows, out)


# By the bytes in a value: the kernel, and the type that it sees the values as.
_KERNELS = {1: (_take_bytes, np.int8), 4: (_take_short, np.int32), 8: (_take_long, np.int64)}


def take_into(array: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """``out[:] = array[rows]``, without a check of the bounds.

    Parameters
    ----------
    rows
        (n,): a negative row counts from the end. The kernel is used only for int32 rows.
    out
        Filled in. It must be contiguous, with n rows of the shape and dtype of `array`'s rows.
    """
    width = out[:1].size
    is_plain = array.flags.carray and rows.flags.carray and rows.dtype == np.int32
    if is_plain and width in (1, 3) and array.itemsize in _KERNELS and not array.dtype.hasobject:
        kernel, bits = _KERNELS[array.itemsize]
        kernel(array.reshape(-1).view(bits), width, rows, out.reshape(-1).view(bits))
    else:
        array.take(rows, 0, out, "wrap")
