"""How bad input is reported."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A dataset, parameter or file that cannot be used. The message gives cause and remedy."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """A message for a wrong name, with the nearest right one and the whole list."""
    choices = {choice.lower(): choice for choice in sorted(known)}
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {choices[near[0]]!r}?" if near else ""
    return f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices.values())}."
