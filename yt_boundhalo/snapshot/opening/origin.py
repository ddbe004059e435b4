"""Where a catalog came from: enough to name it, and to load its snapshot again."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from yt.data_objects.static_output import Dataset

from ...base.errors import InputError, setting
from ...parameters import Parameters
from ...yt_bridge.arguments import arguments_of, to_text
from ...yt_bridge.datasets import is_volume, is_whole, shape_name


def dataset_of(source: Any) -> tuple[Any, Any]:
    """The dataset, and the data container or None where the source is the whole dataset."""
    if isinstance(source, Dataset):
        return source, None
    if not is_volume(source):
        raise TypeError(
            "The finder takes a yt dataset, a DatasetSeries or a three-dimensional data container, "
            f"not {type(source).__name__}. Open a file with yt.load first."
        )
    ds = source.ds.__repr__.__self__  # the dataset itself, where yt holds a weak proxy
    return ds, None if is_whole(source) else source


def plain_name(file_name: str) -> str:
    """A file's name less its format's extension. Other dots, as in "z0.5", belong to the name."""
    return re.sub(r"\.(hdf5|h5|bin|tbin|std|txt|dat)$", "", file_name)


def default_name(source: Any) -> str:
    """The snapshot's name, less the number of a piece, and the kind of any data container."""
    ds, container = dataset_of(source)
    name = plain_name(ds.basename) if os.path.exists(ds.parameter_filename) else str(ds)
    if getattr(ds, "file_count", 1) > 1:
        name = re.sub(r"\.\d+$", "", name)
    return name if container is None else f"{name}_{shape_name(container)}"


def catalog_path(source: Any, parameters: Parameters) -> Path:
    """Where a run writes. It is never the snapshot itself."""
    path = Path(parameters.output_dir, f"{parameters.name or default_name(source)}.0.h5").absolute()
    snapshot = dataset_of(source)[0].parameter_filename
    if path.exists() and os.path.exists(snapshot) and path.samefile(snapshot):
        raise InputError(
            f"The catalog would replace the snapshot {path}. Choose another {setting('name')} or "
            f"{setting('output_dir')}."
        )
    return path


def scalar(value: Any) -> float:
    """A header's number, without its unit. Some codes write each as an array of one."""
    return float(np.ravel(np.asarray(value))[0])


def epoch(ds: Any) -> float:
    """A snapshot's redshift, or else its time, as a number that its units do not affect."""
    ds = getattr(ds, "uncorrected", ds)
    return scalar(ds.current_redshift if ds.cosmological_simulation else ds.current_time)


def describe_source(source: Any) -> dict[str, Any]:
    """The snapshot's path, if it has one, and the arguments that loaded it."""
    ds, container = dataset_of(source)
    ds = getattr(ds, "uncorrected", ds)
    arguments, lost = to_text(arguments_of(ds))
    return {
        "name": default_name(ds),
        "path": ds.parameter_filename if os.path.exists(ds.parameter_filename) else None,
        "class": type(ds).__name__,
        "arguments": arguments,
        "lost_arguments": lost,
        "epoch": epoch(ds),
        "region": None if container is None else repr(container),
    }
