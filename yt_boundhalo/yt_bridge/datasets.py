"""What yt knows of a dataset, but keeps under private names."""

from collections.abc import Callable
from typing import Any

import yt
import yt.frontends
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.geometry.particle_geometry_handler import ParticleIndex
from yt.utilities.object_registries import output_type_registry

from ..base.universe import Cosmology
from .arguments import arguments_of


def is_indexed(ds: Dataset) -> bool:
    """Whether yt has built a dataset's index. Until then, it has no fields or filters of a user."""
    return ds._instantiated_index is not None


def has_mesh(ds: Dataset) -> bool:
    """Whether a dataset's gravity and gas live on a grid."""
    return not issubclass(ds._index_class, ParticleIndex)


def sph_types(ds: Dataset) -> tuple[str, ...]:
    """The particle types that yt smooths. yt also calls the first of them "gas"."""
    return tuple(getattr(ds, "_sph_ptypes", ()))


def given_units(ds: Dataset) -> dict[str, Any]:
    """The `unit_base` that a dataset was loaded with, or that yt filled in."""
    return getattr(ds, "_unit_base", None) or {}


def has_given_box(ds: Dataset) -> bool:
    """Whether a dataset was loaded with a `bounding_box`."""
    return bool(getattr(ds, "_domain_override", False))


def has_own_layout(ds: Dataset) -> bool:
    """Whether a Gadget binary dataset was loaded with the user's own list of fields or types."""
    args, keywords = arguments_of(ds)
    specs = (keywords.get(name, "default") for name in ("field_spec", "ptype_spec", "header_spec"))
    return bool(args) or any(spec != "default" for spec in specs)


def is_forced_periodic(ds: Dataset) -> bool:
    """Whether the user has called `force_periodicity`."""
    return bool(ds._force_periodicity)


def is_volume(source: object) -> bool:
    """Whether something is a three-dimensional data container, and not a covering grid."""
    return (
        isinstance(source, YTDataContainer) and source._dimensionality == 3 and not source._spatial
    )


def is_whole(container: YTDataContainer) -> bool:
    """Whether a data container is all of its dataset."""
    if container._data_source is not None or hasattr(container, "picks"):
        return False
    return getattr(container.selector, "is_all_data", False)


def shape_name(container: YTDataContainer) -> str:
    """The name of a data container's shape, such as "sphere"."""
    return container._type_name


def dataset_classes() -> dict[str, type[Dataset]]:
    """The class of every frontend that yt has, by name."""
    yt.frontends._all  # noqa: B018  (registers them)
    return output_type_registry


def can_load(cls: type[Dataset], path: str, *args: Any, **keywords: Any) -> bool:
    """Whether a class of datasets recognises a file as its own format.

    Parameters
    ----------
    args, keywords
        The other arguments that the file is to be loaded with.
    """
    return cls._is_valid(path, *args, **keywords)


class Series(yt.DatasetSeries):
    """A series whose subclass says how each of its paths is opened."""

    def _load(self, path: str, **keywords: Any) -> Dataset:
        return self._open_path(path, **keywords)

    def _open_path(self, path: str, **keywords: Any) -> Dataset:
        raise NotImplementedError


def load_with(series: yt.DatasetSeries, load: Callable[..., Dataset]) -> None:
    """Make a series open each of its paths with a function, and not with `yt.load`.

    Parameters
    ----------
    load
        Given a path, and any keywords that the series was made with, it returns the dataset.
    """
    series._load = load


def share_cosmology(ds: Dataset, cosmology: Cosmology) -> None:
    """Make yt's calculator, `ds.cosmology`, agree with our cosmology.

    Left alone, the calculator would lack the curvature and the equation of state of dark energy.
    """
    calculator = ds.cosmology
    calculator.omega_matter = cosmology.omega_matter + cosmology.omega_neutrino
    calculator.use_dark_factor = (cosmology.w_0, cosmology.w_a) != (-1.0, 0.0)
    for name in ("omega_lambda", "omega_radiation", "omega_curvature", "w_0", "w_a"):
        setattr(calculator, name, getattr(cosmology, name))
