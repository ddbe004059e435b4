"""Set up the fields of our own datasets quickly.

yt tries each of its many fields on made-up numbers, to learn which of them a dataset can give. Our
datasets have positions and masses, so yt's fields of particles and of geometry need no trial.
"""

import re
from typing import TYPE_CHECKING

from yt.data_objects.static_output import Dataset
from yt.fields.field_plugin_registry import field_plugins

if TYPE_CHECKING:
    from yt.fields.field_detector import FieldDetector
    from yt.fields.field_info_container import FieldInfoContainer

    from .pieces import Field

_NEEDS_MORE = re.compile(r"mesh_id|.*_(cic|nn)_age")  # these need a mesh, or stars' ages


def _is_users(plugin: str) -> bool:
    """Whether a plugin of fields is another package's, or holds the fields of `yt.add_field`."""
    module = field_plugins[plugin].__module__
    return not module.startswith("yt.") or module.endswith(("local_fields", "my_plugin_fields"))


class QuickFields:
    """Mixed into a subclass of yt's `FieldInfoContainer`, to skip most trials of fields."""

    ds: Dataset
    has_fluid = False  # whether yt's fields of gas are worth trying

    def load_all_plugins(self: "FieldInfoContainer", ftype: str | None = "gas") -> None:
        """Add the user's fields, and yt's fields of gas if there is any. These are all tried."""
        self.load_plugin("geometric", ftype or "gas")
        names = [name for name in sorted(field_plugins) if self.has_fluid or _is_users(name)]
        loaded = [field for name in names for field in self.load_plugin(name, ftype or "gas")]
        if loaded:
            tried = super().check_derived_fields(loaded)  # type: ignore[misc]
            self.ds.field_dependencies.update(tried[0])

    def check_derived_fields(
        self: "FieldInfoContainer", fields_to_check: list["Field"] | None = None
    ) -> tuple[dict["Field", "FieldDetector | None"], list["Field"]]:
        """Accept yt's own fields without a trial, and have yt try the others.

        Parameters
        ----------
        fields_to_check
            None stands for all the fields.

        Returns
        -------
        dependencies
            What each available field reads. It is None for a field that was not tried, until that
            field is first used.
        unavailable
            The fields that failed their trial.
        """
        fields = fields_to_check or list(self)
        for field in [f for f in fields if _NEEDS_MORE.fullmatch(f[1]) and self._is_yts(f)]:
            del self[field]
        fields = [field for field in fields if field in self]
        trusted = [field for field in fields if self._is_yts(field)]
        found = {field: self.ds.field_dependencies.get(field) for field in trusted}
        listed = {field for field in trusted if "vertex" not in field[1]}
        self.ds.derived_field_list = sorted({*self.ds.derived_field_list, *listed})
        if doubtful := [field for field in fields if field not in found]:
            tried, unavailable = super().check_derived_fields(doubtful)  # type: ignore[misc]
            return found | tried, unavailable
        self._set_linear_fields()
        return found, []

    def _is_yts(self: "FieldInfoContainer", field: tuple[str, str]) -> bool:
        """Whether a field is on disk, or was defined by yt itself."""
        module = str(getattr(self[field]._function, "__module__", ""))
        return module.startswith("yt.") and field not in self._show_field_errors
