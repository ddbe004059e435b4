"""Where a catalog came from: enough to name it, and to load its snapshot again."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ...base.errors import InputError, setting
from ...parameters import Parameters
from ...yt_bridge.arguments import arguments_of, to_text
from ...yt_bridge.datasets import is_volume, is_whole, shape_name


def dataset_of(source: Dataset | YTDataContainer) -> tuple[Dataset, YTDataContainer | None]:
    """Split what the finder was given into a dataset and a data container.

    The container is None if the source is the whole dataset.
    """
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
    """A file's name without its format's extension. Other dots, as in "z0.5", are kept."""
    return re.sub(r"\.(hdf5|h5|bin|tbin|std|txt|dat)$", "", file_name)


def default_name(source: Dataset | YTDataContainer) -> str:
    """The name that a catalog gets by default, such as "snap_010" or "snap_010_sphere".

    It is the snapshot's name without the number of its file, and then the shape of any data
    container.
    """
    ds, container = dataset_of(source)
    name = plain_name(ds.basename) if os.path.exists(ds.parameter_filename) else str(ds)
    if getattr(ds, "file_count", 1) > 1:
        name = re.sub(r"\.\d+$", "", name)
    return name if container is None else f"{name}_{shape_name(container)}"


def catalog_path(source: Dataset | YTDataContainer, parameters: Parameters) -> Path:
    """The absolute path of the catalog that a run writes. The snapshot's own path is refused."""
    path = Path(parameters.output_dir, f"{parameters.name or default_name(source)}.0.h5").absolute()
    snapshot = dataset_of(source)[0].parameter_filename
    if path.exists() and os.path.exists(snapshot) and path.samefile(snapshot):
        raise InputError(
            f"The catalog would replace the snapshot {path}. Choose another {setting('name')} or "
            f"{setting('output_dir')}."
        )
    return path


def scalar(value: ArrayLike) -> float:
    """A header's number, without its unit. Some codes write each number as an array of length 1."""
    return float(np.ravel(np.asarray(value))[0])


def epoch(ds: Dataset) -> float:
    """A snapshot's redshift, or else its time, as a number that its units do not affect."""
    ds = getattr(ds, "uncorrected", ds)
    return scalar(ds.current_redshift if ds.cosmological_simulation else ds.current_time)


def describe_source(source: Dataset | YTDataContainer) -> dict[str, Any]:
    """The record that a catalog keeps of its snapshot, from which `load_source` loads it again.

    Its "path" is None for arrays in memory, and its "region" is None for a whole dataset.
    """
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
