"""The derived fields that a user has added to all of yt."""

from yt.fields.local_fields import local_fields


def defined_for_all_datasets() -> list[str]:
    """The names of the fields of halos that were added with `yt.add_field`."""
    return [key[1] for key in local_fields if isinstance(key, tuple) and key[0] == "halos"]
