"""Tell from their paths whether two snapshots look like outputs of one run.

Twin runs from the same initial conditions share their box, their cosmology and their particle IDs,
so only their paths tell them apart.
"""

import re
from pathlib import Path

from ..snapshot.opening.origin import plain_name


def has_digits(name: str) -> bool:
    """Whether a name holds a number."""
    return bool(re.search(r"\d", name))


def _pattern(name: str) -> str:
    """A name with each of its numbers replaced by "#"."""
    return re.sub(r"\d+(\.\d+)*", "#", name)


def _has_own_folder(path: Path) -> bool:
    """Whether a snapshot's folder bears its number, as in snapdir_007/snap_007.0.hdf5."""
    numbers = re.findall(r"\d+", path.parent.name)
    name = re.sub(r"\.\d+$", "", plain_name(path.name))  # without the number of a piece
    return bool(numbers) and (not has_digits(name) or numbers[-1] in re.findall(r"\d+", name))


def run_folder(path: str) -> Path:
    """The folder that holds all outputs of a snapshot's run."""
    return Path(path).parents[1 if _has_own_folder(Path(path)) else 0]


def are_named_alike(first: str, second: str) -> bool:
    """Whether two snapshots' file names differ in their numbers alone, or have no numbers."""
    names = [plain_name(Path(path).name) for path in (first, second)]
    return _pattern(names[0]) == _pattern(names[1]) or not all(map(has_digits, names))


def are_siblings(first: str | None, second: str | None) -> bool:
    """Whether two snapshots lie together and are named alike. None stands for arrays in memory."""
    if first is None or second is None:
        return first == second
    folders = Path(first).parent, Path(second).parent
    are_numbered = _pattern(folders[0].name) == _pattern(folders[1].name)
    are_together = folders[0] == folders[1] or (
        are_numbered and run_folder(first) == run_folder(second)
    )
    return are_together and are_named_alike(first, second)
