"""Arrays as short text for the explorer's page. `page/packing.js` undoes this."""

import base64
import zlib

import numpy as np
from numpy.typing import ArrayLike


def packed(values: ArrayLike, dtype: str) -> str:
    """Compress an array, and encode it as base64 text.

    The first byte of every value is stored first, then every second byte, and so on. That puts
    similar bytes together, which compress better.

    Parameters
    ----------
    values
        Of any shape. They are flattened, and the shape is not stored.
    dtype
        The numpy type to store them as, such as "<f4". The page must unpack the same type.
    """
    array = np.ascontiguousarray(values, dtype).ravel()
    planes = array.view(np.uint8).reshape(-1, array.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


def to_four_digits(values: np.ndarray) -> np.ndarray:
    """Round values to float32 with about four digits. Their last 11 bits are 0, and so compress."""
    plain = np.array(values, np.float32)
    rounded = ((plain.view(np.uint32) + 0x400) & 0xFFFFF800).view(np.float32)
    return np.where(np.isfinite(plain), rounded, plain)
