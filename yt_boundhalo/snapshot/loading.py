"""Open a file with yt, whatever characters its path holds."""

import os
from typing import Any

import yt
from yt.utilities.exceptions import YTUnidentifiedDataType
from yt.utilities.hierarchy_inspection import find_lowest_subclasses
from yt.utilities.object_registries import output_type_registry


def load_dataset(path: str, **keywords: Any) -> Any:
    """`yt.load`, which would take an existing path with brackets in it for a pattern."""
    if not (os.path.exists(path) and set(path) & set("[]?!*")):
        return yt.load(path, **keywords)
    import yt.frontends._all as _  # noqa: F401  (registers yt's frontends)

    valid = [cls for cls in output_type_registry.values() if cls._is_valid(path, **keywords)]
    if len(lowest := find_lowest_subclasses(valid)) != 1:
        raise YTUnidentifiedDataType(path, **keywords)
    return lowest[0](path, **keywords)
