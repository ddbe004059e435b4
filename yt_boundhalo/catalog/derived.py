"""Derived fields of yt: pass a new one on to the filters, and list those that a user has added."""

from typing import Any

from yt.fields.local_fields import local_fields


def pass_to_filters(ds: Any, key: tuple[str, str]) -> None:
    """Give a dataset's filters a new field of their type, which yt leaves undone."""
    for name in ds.filtered_particle_types:
        rule = ds.known_filters[name]
        if rule.filtered_type == key[0]:
            inherited = name, key[1]
            ds.field_info[inherited] = rule.wrap_func(key, ds.field_info[key])
            ds.field_dependencies[inherited] = ds.field_dependencies.get(key)
            if inherited not in ds.derived_field_list:
                ds.derived_field_list.append(inherited)
            pass_to_filters(ds, inherited)


def fields_for_all_datasets(ds: Any) -> list[str]:
    """The fields of halos that were added with `yt.add_field`, and that this catalog can give."""
    wanted = [key for key in local_fields if isinstance(key, tuple) and key[0] == "halos"]
    return [key[1] for key in wanted if key in ds.derived_field_list]
