"""Guess from names and paths which snapshots are outputs of one run.

A series records its identifier in its catalogs, so these guesses serve only where there is no such
record: for catalogs of release 1.2.0 and earlier, for catalogs that were made alone, and for a
snapshot that has no catalog yet. Twin runs from the same initial conditions share their box, their
cosmology and their particle IDs, so only their paths tell them apart.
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
    """Whether two snapshots' file names differ only in their numbers, or either has no number.

    Parameters
    ----------
    first, second
        The snapshots' paths.
    """
    names = [plain_name(Path(path).name) for path in (first, second)]
    return _pattern(names[0]) == _pattern(names[1]) or not all(map(has_digits, names))


def are_siblings(first: str | None, second: str | None) -> bool:
    """Whether two snapshots lie in the folder of one run, and are named alike.

    Parameters
    ----------
    first, second
        The snapshots' paths. None stands for arrays in memory, and is a sibling only of None.
    """
    if first is None or second is None:
        return first == second
    folders = Path(first).parent, Path(second).parent
    are_numbered = _pattern(folders[0].name) == _pattern(folders[1].name)
    are_together = folders[0] == folders[1] or (
        are_numbered and run_folder(first) == run_folder(second)
    )
    return are_together and are_named_alike(first, second)


def are_in_order(names: list[str]) -> bool:
    """Whether the numbers in some snapshots' names only rise or only fall, as in one run."""
    numbers = [list(map(float, re.findall(r"\d+\.?\d*", name))) for name in names]
    return sorted(numbers) in (numbers, numbers[::-1])


def series_name_of(catalog: str, snapshot: str) -> str | None:
    """The value of the parameter `name` with which a series would give a catalog its name.

    Parameters
    ----------
    catalog
        The catalog's file name without its ending, such as "run_0007".
    snapshot
        The name of the catalog's snapshot.

    Returns
    -------
    str or None
        The name without its serial number, such as "run". None if the catalog has a default name.
    """
    stem = re.sub(r"_\d{4,}$", "", catalog)
    unnamed = (snapshot, f"{snapshot}.0", "snapshot")
    return None if catalog in unnamed or stem in unnamed else stem
