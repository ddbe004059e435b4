"""How bad input is reported, with remedies spelt as their reader would type them."""

import contextlib
import difflib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_in_shell = False


class InputError(ValueError):
    """A dataset, parameter or file that cannot be used. The message gives cause and remedy."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """A message for a wrong name, with the nearest right one and the whole list."""
    choices = {choice.lower(): choice for choice in sorted(known)}
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {choices[near[0]]!r}?" if near else ""
    return f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices.values())}."


@contextlib.contextmanager
def in_shell() -> Iterator[None]:
    """Word remedies for the command line."""
    global _in_shell
    before = _in_shell
    _in_shell = True
    try:
        yield
    finally:
        _in_shell = before


def is_command() -> bool:
    """Whether the `boundhalo` command is running, and not somebody's script."""
    return _in_shell


def either(python: str, shell: str) -> str:
    """The wording for whoever is reading."""
    return shell if _in_shell else python


def setting(name: str, value: Any = None) -> str:
    """A parameter, with any value, as a keyword or as a flag."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return either(name, flag)
    if isinstance(value, bool):
        return either(f"{name}={value}", flag if value else f"--no-{flag[2:]}")
    if isinstance(value, Mapping):
        words = ",".join(f"{key}={item}" for key, item in value.items())
    else:
        words = json.dumps(value) if " " in str(value) else str(value)
    return either(f"{name}={json.dumps(value)}", f"{flag} {words}")


def cosmology_setting() -> str:
    """How to give the finder a cosmology."""
    return either(
        'cosmology={"omega_matter": ..., "omega_lambda": ..., "hubble_constant": ..., '
        '"redshift": ...}',
        "--cosmology OMEGA_M OMEGA_LAMBDA H --redshift Z",
    )


def box_setting() -> str:
    """How to give a snapshot a box."""
    return either("a bounding_box to yt.load", "--bounding-box X0 X1 Y0 Y1 Z0 Z1")
