"""Gravitationally bound halos and subhalos in any particle dataset that yt loads.

The method is that of Weller, Ostriker, Bode & Shaw (2005), MNRAS 364, 823. The names below, and
the modules `mocks` and `mass_functions`, are public. The other modules are not.
"""

import importlib
import os
import warnings
from typing import TYPE_CHECKING, Any

from .base.errors import InputError
from .base.garbage import collecting_later
from .version import __version__

# Every yt.load imports this package, so an ImportError here would break yt for every file. If the
# installed yt lacks something that we import, we only warn.
try:
    with collecting_later():  # this imports yt, unless that is done already
        importlib.import_module(".plugin", __name__)
except ImportError as _error:
    warnings.warn(
        f"yt_boundhalo {__version__} is switched off, since it does not fit the installed yt: "
        f"{_error}. Upgrade yt_boundhalo, or install an older yt.",
        stacklevel=1,
    )

if TYPE_CHECKING:
    from .finder import BoundHaloFinder
    from .interface.halo import Halo
    from .interface.series import Catalogs
    from .parameters import Parameters
    from .plugin import BoundHaloDataset

__all__ = [
    "BoundHaloDataset",
    "BoundHaloFinder",
    "Halo",
    "InputError",
    "Parameters",
    "__version__",
    "demo_series",
    "demo_snapshot",
    "load_catalog",
    "load_catalogs",
]
# The module of each name that is imported on first use, because importing it is slow or may fail.
_LAZY = {
    "BoundHaloDataset": ".plugin",
    "BoundHaloFinder": ".finder",
    "Halo": ".interface.halo",
    "Parameters": ".parameters",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return __all__


def load_catalog(path: str | os.PathLike[str]) -> "BoundHaloDataset":
    """Open a catalog. Unlike `yt.load`, this takes brackets in a path, and explains a bad file.

    Examples
    --------
    >>> cat = yt_boundhalo.load_catalog("boundhalo_catalogs/snapshot.0.h5")
    """
    from .plugin import BoundHaloDataset

    return BoundHaloDataset(os.path.expanduser(os.fspath(path)))


def load_catalogs(folder: str | os.PathLike[str]) -> "Catalogs":
    """Open the catalogs of a folder as a series, in order of time. No snapshot is needed.

    Where a folder holds several series, give a pattern instead, such as ``"catalogs/wide_*"``.

    Returns
    -------
    DatasetSeries
        The same kind that a run on a series returns, which has `trees` and `explore`.

    Examples
    --------
    >>> catalogs = yt_boundhalo.load_catalogs("catalogs")
    >>> halo_counts = [len(cat) for cat in catalogs]
    """
    from .history.folders import catalogs_in, in_order_of_time
    from .interface.series import Catalogs

    return Catalogs([record.path for record in in_order_of_time(catalogs_in(folder))])


def demo_snapshot() -> str:
    """The path of the shipped snapshot: 48^3 dark particles in 12 Mpc/h at z = 0, from Gadget-4.

    yt takes its lengths for kpc/h, and the finder corrects that. For yt's own fields to be right,
    load it with ``unit_base={"length": (1, "Mpccm/h")}``.

    Examples
    --------
    >>> ds = yt.load(yt_boundhalo.demo_snapshot(), unit_base={"length": (1, "Mpccm/h")})
    """
    return os.path.join(os.path.dirname(__file__), "data", "box12_z0.hdf5")


def demo_series() -> list[str]:
    """The paths of six shipped snapshots of a cluster of 2e14 Msun, from z = 1.9 to 0.

    They are from a zoom simulation, and hold the particles that end within 1.6 Mpc/h of the
    cluster. Positions are rounded to 2 kpc/h and velocities to 16 km/s: they are not for science.

    Examples
    --------
    >>> series = yt.DatasetSeries(yt_boundhalo.demo_series())
    >>> redshifts = [ds.current_redshift for ds in series]
    """
    folder = os.path.join(os.path.dirname(__file__), "data", "cluster")
    return [os.path.join(folder, f"snap_{k}.hdf5") for k in range(6)]
