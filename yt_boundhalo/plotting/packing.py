"""Arrays as short text for the explorer's page. `page/packing.js` undoes this."""

import base64
import zlib
from typing import Any

import numpy as np


def packed(values: Any, dtype: str) -> str:
    """An array as text: the first byte of every value, then the second and so on, compressed."""
    array = np.ascontiguousarray(values, dtype).ravel()
    planes = array.view(np.uint8).reshape(-1, array.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


def to_four_digits(values: np.ndarray) -> np.ndarray:
    """Values as float32 with their last 11 bits rounded away, so that they compress."""
    plain = np.array(values, np.float32)
    rounded = ((plain.view(np.uint32) + 0x400) & 0xFFFFF800).view(np.float32)
    return np.where(np.isfinite(plain), rounded, plain)
