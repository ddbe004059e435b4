"""How bad input is reported, with remedies spelt as their reader would type them."""

import contextlib
import difflib
import importlib
import json
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType

MOST_LISTED = 12  # valid names that an error lists in full. Of more, it lists only the nearest
_in_shell = False


class InputError(ValueError):
    """A dataset, parameter or file that cannot be used. The message gives cause and remedy.

    Examples
    --------
    >>> try:
    ...     cat.halo(len(cat))
    ... except yt_boundhalo.InputError as error:
    ...     print(error)
    """


class TooFewError(InputError):
    """A snapshot is too short to have a particle or cell at an address that was asked for."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The error message for a wrong name. It lists the valid names, or the nearest of many.

    Parameters
    ----------
    what
        The kind of thing that was named, such as "parameter".
    name
        What the user wrote.
    known
        The valid names.
    """
    choices = {choice.lower(): choice for choice in sorted(known)}
    wrong = str(name).lower()
    near = difflib.get_close_matches(wrong, choices, n=1)
    hint = f" Did you mean {choices[near[0]]!r}?" if near else ""
    if len(choices) <= MOST_LISTED:
        return f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices.values())}."
    holding = sorted((choice for choice in choices if wrong in choice), key=len)
    nearest = [*near, *holding[:3], *difflib.get_close_matches(wrong, choices, n=5, cutoff=0)]
    listed = ", ".join(choices[choice] for choice in list(dict.fromkeys(nearest))[:5])
    return f"Unknown {what} {name!r}.{hint} The nearest of {len(choices)} are: {listed}."


@contextlib.contextmanager
def in_shell() -> Iterator[None]:
    """Within this block, messages give remedies as command-line flags, and not as Python."""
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
    """The text `shell` if the `boundhalo` command is running, and otherwise the text `python`."""
    return shell if _in_shell else python


def setting(name: str, value: object = None) -> str:
    """A parameter as the user would type it: ``min_particles=20``, or ``--min-particles 20``.

    Parameters
    ----------
    name
        The parameter's name in Python.
    value
        The value to suggest, or None to give the name alone.
    """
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
    """The words of a message that show how to give the finder a cosmology."""
    return either(
        'cosmology={"omega_matter": ..., "omega_lambda": ..., "hubble_constant": ..., '
        '"redshift": ...}',
        "--cosmology OMEGA_M OMEGA_LAMBDA H --redshift Z",
    )


def box_setting() -> str:
    """The words of a message that show how to give a snapshot a bounding box."""
    return either("a bounding_box to yt.load", "--bounding-box X0 X1 Y0 Y1 Z0 Z1")


def optional(module: str) -> ModuleType:
    """Import a module of an optional package. If that is missing, say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        if (error.name or "").partition(".")[0] != package:
            raise  # the package is installed, and what is missing is one of its dependencies
        raise ImportError(f"This needs {package}. Install it with: pip install {package}") from None
