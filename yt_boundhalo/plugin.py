"""What importing the package, or any call of `yt.load`, adds to yt.

It must stay light: nothing here may import numba or h5py until it is used.
"""

import importlib.util
import inspect
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.data_objects.time_series import DatasetSeries

from .base.errors import InputError, unknown
from .interface.dataset import BoundHaloDataset
from .parameters import Parameters
from .plotting.callback import BoundHaloCallback
from .yt_bridge.arguments import remember_arguments
from .yt_bridge.mends import mend_plots, mend_swift, mend_tipsy
from .yt_bridge.ramses_sinks import mend_ramses_sinks

if TYPE_CHECKING:
    from yt_astro_analysis.halo_analysis import HaloCatalog

    from .interface.series import Catalogs

__all__ = ["BoundHaloCallback", "BoundHaloDataset"]
NAME = "boundhalo"
_ASTRO_METHODS = "yt_astro_analysis.halo_analysis.halo_catalog.halo_finding_methods"


def run_halo_finder(
    self: Dataset | YTDataContainer | DatasetSeries, finder: str = NAME, **parameters: Any
) -> "BoundHaloDataset | Catalogs":
    """Find the halos of a dataset, a data container or each snapshot of a series.

    Parameters
    ----------
    finder : str
        The name of the finder. The only choice is "boundhalo".
    **parameters
        Any of `yt_boundhalo.Parameters`.

    Returns
    -------
    BoundHaloDataset, or a DatasetSeries of them
        The catalog, which is also written to ``output_dir``.

    Examples
    --------
    >>> cat = ds.run_halo_finder("boundhalo", min_particles=50)
    """
    if finder != NAME:
        raise InputError(unknown("halo finder", finder, [NAME]))
    from .finder import BoundHaloFinder

    return BoundHaloFinder(self, **parameters).run()


# Append the last section of the docstring of `Parameters`, so that `help` lists the settings. Under
# python -OO there are no docstrings, and `getdoc` gives None.
run_halo_finder.__doc__ = "{}\n\nOther {}".format(
    inspect.getdoc(run_halo_finder),
    "Parameters\n----------------" + (inspect.getdoc(Parameters) or "").rpartition("-" * 10)[2],
)


def _astro_method(halo_catalog: "HaloCatalog", **parameters: Any) -> None:
    """Run the finder for a `HaloCatalog` of yt_astro_analysis.

    Catalogs are written where that package's own finders write: ``output_dir/<name>/<name>.0.h5``.
    """
    from .snapshot.opening.origin import default_name

    data = halo_catalog.data_ds
    for ds in data if isinstance(data, DatasetSeries) else [data]:
        name = default_name(ds)
        if not isinstance(data, DatasetSeries):
            name = halo_catalog.output_basename
        folder = os.path.join(halo_catalog.output_basedir, name)
        run_halo_finder(ds, **{"output_dir": folder, "name": name} | parameters)


def _register(methods: ModuleType) -> None:
    """Add the finder to yt_astro_analysis's module of finders, if that version allows it."""
    if hasattr(methods, "add_finding_method"):
        methods.add_finding_method(NAME, _astro_method)


class _AstroHook:
    """An import hook that registers the finder once the user imports yt_astro_analysis.

    Importing that package ourselves would slow every `yt.load`.
    """

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Have `_register` run after the module of finders is loaded. Ignore other modules."""
        if name != _ASTRO_METHODS:
            return None
        sys.meta_path.remove(self)
        spec: Any = importlib.util.find_spec(name)
        if spec is None:
            return None
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            _register(module)

        spec.loader.exec_module = execute_and_register
        return spec


mend_swift()
mend_tipsy()
mend_ramses_sinks()
mend_plots()
remember_arguments()
for _class in (Dataset, YTDataContainer, DatasetSeries):
    _class.run_halo_finder = run_halo_finder
if _ASTRO_METHODS in sys.modules:
    _register(sys.modules[_ASTRO_METHODS])
else:
    sys.meta_path.insert(0, _AstroHook())
