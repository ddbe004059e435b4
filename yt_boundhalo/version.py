"""The release number, and since when this process has held the code."""

import time

__version__ = "1.3.0"
IMPORTED_AT = time.time()
