"""The derived fields that a user has added to all of yt."""

from typing import Any

from yt.fields.local_fields import local_fields


def fields_for_all_datasets(ds: Any) -> list[str]:
    """The fields of halos that were added with `yt.add_field`, and that this catalog can give."""
    wanted = [key for key in local_fields if isinstance(key, tuple) and key[0] == "halos"]
    return [key[1] for key in wanted if key in ds.derived_field_list]
