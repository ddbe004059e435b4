"""Set up the fields of our own datasets ten times as fast.

yt tries each of its thousand fields on made-up numbers, to learn which of them a dataset can give.
Ours have positions and masses, so those of particles and of geometry need no trial.
"""

import re
from typing import Any

from yt.fields.field_plugin_registry import field_plugins

_NEEDS_MORE = re.compile(r"mesh_id|.*_(cic|nn)_age")  # these need a mesh, or stars' ages


def _is_users(plugin: str) -> bool:
    """Whether a plugin of fields is another package's, or holds those of `yt.add_field`."""
    module = field_plugins[plugin].__module__
    return not module.startswith("yt.") or module.endswith(("local_fields", "my_plugin_fields"))


class QuickFields:
    """Mixed into the class of a dataset's fields."""

    ds: Any
    has_fluid = False  # whether yt's fields of gas are worth trying

    def load_all_plugins(self: Any, ftype: str | None = "gas") -> None:
        """Add the user's fields, and yt's fields of gas if there is any. These are all tried."""
        self.load_plugin("geometric", ftype or "gas")
        names = [name for name in sorted(field_plugins) if self.has_fluid or _is_users(name)]
        loaded = [field for name in names for field in self.load_plugin(name, ftype or "gas")]
        if loaded:
            tried = super().check_derived_fields(loaded)  # type: ignore[misc]
            self.ds.field_dependencies.update(tried[0])

    def check_derived_fields(self: Any, fields_to_check: Any = None) -> Any:
        """Take yt's own fields on trust. What each depends on is found when it is first used."""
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

    def _is_yts(self: Any, field: tuple[str, str]) -> bool:
        """Whether a field is on disk, or is one that yt itself has defined."""
        module = str(getattr(self[field]._function, "__module__", ""))
        return module.startswith("yt.") and field not in self._show_field_errors
