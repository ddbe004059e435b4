"""The arguments that a dataset was loaded with, and how a catalog keeps them."""

import ast
import contextlib
import copy
import os
from pathlib import Path
from typing import Any

import numpy as np
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError
from .mends import Method, wrap_method

Arguments = tuple[tuple[Any, ...], dict[str, Any]]  # positional (after the path), and by keyword


def _from_attributes(ds: Dataset) -> dict[str, Any]:
    """The keywords that loaded a dataset, as far as yt keeps them in its attributes."""
    keywords: dict[str, Any] = {}
    if getattr(ds, "_domain_override", False):
        keywords["bounding_box"] = np.column_stack([ds.domain_left_edge.d, ds.domain_right_edge.d])
    for name, attribute in (
        ("cosmology_parameters", "_cosmology_parameters"),
        ("parameter_file", "_param_file"),
        ("unit_base", "_unit_base"),
        ("units_override", "units_override"),
        ("long_ids", "long_ids"),
    ):
        if value := getattr(ds, attribute, None):
            keywords[name] = value
    return keywords


def _make_and_remember(make: Method, cls: type[Dataset], *args: Any, **keywords: Any) -> Dataset:
    """Stand in for `Dataset.__new__`, and keep the arguments with any paths made absolute."""
    ds = make(cls, *args, **keywords)
    with contextlib.suppress(Exception):  # this must never fail another's yt.load
        path = args[0] if args else keywords.pop("filename")
        if isinstance(path, str):
            absolute = {
                name: os.path.abspath(value)
                for name, value in keywords.items()
                if "file" in name and isinstance(value, str | Path) and os.path.exists(value)
            }
            ds._load_arguments = copy.deepcopy((args[1:], keywords | absolute))
    return ds


def remember_arguments() -> None:
    """Have every dataset keep a copy of the arguments that load it. yt keeps only some."""
    wrap_method("yt.data_objects.static_output", "Dataset", "__new__", _make_and_remember)


def arguments_of(ds: Dataset) -> Arguments:
    """The arguments that loaded a dataset, apart from its path.

    If the dataset was made before this package was imported, only the few keywords that yt itself
    keeps are known.
    """
    args, keywords = copy.deepcopy(vars(ds).get("_load_arguments") or ((), _from_attributes(ds)))
    for name in {"field_spec", "ptype_spec"} & set(keywords):  # they may name a user's own table
        keywords[name] = getattr(ds, f"_{name}", keywords[name])
    return args, keywords


def _literal(value: Any) -> Any:
    """A value with its quantities, arrays, dtypes and paths turned into plain Python values."""
    if hasattr(value, "units") and np.size(value) == 1:
        return float(value), str(value.units)
    if isinstance(value, np.ndarray | np.generic):
        return np.asarray(value).tolist()
    if isinstance(value, dict):
        return {_literal(key): _literal(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return (tuple if isinstance(value, tuple) else list)(map(_literal, value))
    if isinstance(value, np.dtype) or (isinstance(value, type) and issubclass(value, np.generic)):
        return np.dtype(value).str
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _survives(value: object) -> bool:
    """Whether a value's repr can be read back as a Python literal."""
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return False
    return True


def to_text(arguments: Arguments) -> tuple[str, list[str]]:
    """Write a dataset's arguments as a Python literal, which is safe to read back from a file.

    Returns
    -------
    text
        The literal. It leaves out any argument that cannot be written as a literal.
    lost
        The names of the arguments that were left out.
    """
    args, keywords = _literal(arguments)
    lost = [name for name, value in keywords.items() if not _survives(value)]
    if not _survives(args):
        args = ()
        lost = [*lost, "positional arguments"]
    return repr((args, {k: v for k, v in sorted(keywords.items()) if k not in lost})), lost


def recorded_arguments(origin: dict[str, Any]) -> Arguments:
    """The arguments that loaded a snapshot, from the record that `describe_source` made of it."""
    if "arguments" in origin:
        try:
            return ast.literal_eval(origin["arguments"])
        except (ValueError, SyntaxError):
            raise InputError(
                "The catalog's record of how its snapshot was loaded is damaged. Set cat.source = "
                "yt.load(...) yourself."
            ) from None
    keywords = dict(origin["keywords"])  # format 1 kept a few, as JSON
    if base := keywords.get("unit_base"):
        keywords["unit_base"] = {k: tuple(v) if isinstance(v, list) else v for k, v in base.items()}
    return (), keywords
