"""A file for each simulation code, and the choice among them."""

from yt.data_objects.static_output import Dataset

from ...base.errors import setting
from ...base.log import warn
from ...parallel.world import World
from ...parameters import Parameters
from .arepo import Arepo
from .base import Frontend
from .enzo import Enzo
from .gadget import Gadget
from .gadget_header import read_header
from .gamer import Gamer
from .gizmo import Gizmo
from .nyx import Nyx
from .ramses import Ramses
from .saved import Saved, SavedOther
from .stream import Stream
from .swift import Swift
from .tipsy import Tipsy

# yt's classes of datasets that we have verified, with our frontend for each. A subclass of any of
# them gets the same frontend, and a warning.
_VERIFIED: dict[str, type[Frontend]] = {
    "ArepoHDF5Dataset": Arepo,
    "EnzoDataset": Enzo,
    "GAMERDataset": Gamer,
    "GadgetDataset": Gadget,
    "GadgetHDF5Dataset": Gadget,
    "GizmoDataset": Gizmo,
    "NyxDataset": Nyx,
    "RAMSESDataset": Ramses,
    "StreamDataset": Stream,
    "StreamParticlesDataset": Stream,
    "SwiftDataset": Swift,
    "TipsyDataset": Tipsy,
    "YTDataContainerDataset": SavedOther,
}


def _class_of(ds: Dataset) -> type[Frontend]:
    """The class of a dataset's frontend, by yt's class and for Gadget's heirs by the header."""
    known = (_VERIFIED[c.__name__] for c in type(ds).__mro__ if c.__name__ in _VERIFIED)
    found = next(known, Frontend)
    saved = found is SavedOther
    if issubclass(found, Gadget) or (saved and "Massarr" in ds.parameters):
        header = read_header(ds)
        found = Gadget if saved else found
        found = Gizmo if Gizmo.wrote(header) else Arepo if Arepo.wrote(header) else found
        if saved:
            found = type(f"Saved{found.__name__}", (Saved, found), {})
    return found


def is_verified(ds: Dataset) -> bool:
    """Whether we have checked yt's reading of a dataset's format."""
    return type(getattr(ds, "uncorrected", ds)).__name__ in _VERIFIED


def frontend_of(ds: Dataset, parameters: Parameters, world: World | None = None) -> Frontend:
    """Make the `Frontend` that knows a dataset's format.

    Parameters
    ----------
    ds
        The user's dataset, or a view of it. The units and cosmology are worked out from the user's
        own, and fields are read through this one.
    world
        The ranks that share the reading, which must all call this. None stands for this process
        alone.
    """
    plain = getattr(ds, "uncorrected", ds)
    if not is_verified(ds):
        warn(
            f"The finder is unverified on yt's {type(plain).__name__}, and takes {ds} as yt reads "
            "it. Check that lengths and masses are right at its redshift, that velocities are "
            "peculiar ones, that the box is periodic if it should be, and that the log counts "
            f"each species rightly; {setting('species')} and {setting('periodic')} correct those."
        )
    frontend = _class_of(plain)(plain, parameters, world or World())
    frontend.ds = ds
    return frontend
