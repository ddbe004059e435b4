"""What importing the package, or any call of `yt.load`, adds to yt. It must stay light."""

from typing import Any

from yt.data_objects.static_output import Dataset

from .catalog.frontend import BoundHaloDataset
from .errors import InputError, unknown

__all__ = ["BoundHaloDataset"]


def run_halo_finder(self: Any, finder: str = "boundhalo", **parameters: Any) -> Any:
    """Find halos."""
    if finder != "boundhalo":
        raise InputError(unknown("halo finder", finder, ["boundhalo"]))
    from .finder import BoundHaloFinder

    return BoundHaloFinder(self, **parameters).run()


Dataset.run_halo_finder = run_halo_finder
