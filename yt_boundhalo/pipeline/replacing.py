"""Protect tracked catalogs from untracked runs, and warn when a different catalog is replaced."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..base.errors import InputError, setting
from ..base.log import warn
from ..catalog.header import Header
from ..catalog.store import Store


def _same(old: object, new: object) -> bool:
    """Whether two values of a setting agree, apart from the rounding of a change of units."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-3)
    return old == new


def _differences(old: Header, new: Header) -> str | None:
    """How an old catalog's snapshot or parameters differ from the new catalog's, or None."""
    before, now = old.origin, new.origin
    if any(before[key] != now[key] for key in ("path", "name", "epoch", "region")):
        return f"came from another snapshot or region ({before['path'] or before['name']})"
    before, now = old.parameters, new.parameters
    changed = [name for name in now if not _same(before.get(name, now[name]), now[name])]
    return f"had another {', '.join(map(setting, changed))}" if changed else None


def warn_of_replacing(path: Path, attributes: dict[str, Any]) -> None:
    """Warn if a run is about to replace a file that is not the same snapshot's with its settings.

    Parameters
    ----------
    path
        Where the new catalog will be written. There need be no file there.
    attributes
        The new catalog's attributes, from `header`.
    """
    if not path.exists():
        return
    difference: str | None = "could not be read as one"
    with contextlib.suppress(InputError, OSError):
        difference = _differences(Store(str(path)).header, Header.of(attributes))
    if difference:
        warn(
            f"Replacing the catalog {path}, which {difference}. To keep both, give each its own "
            f"{setting('name')} or {setting('output_dir')}."
        )


def beside_tracked(tracked: Path) -> Path:
    """The folder to which an untracked run writes, so as to spare a tracked catalog. It also warns.

    Parameters
    ----------
    tracked
        The file of the tracked catalog that is in the way.
    """
    folder = tracked.parent / "untracked"
    warn(
        f"{tracked} is tracked, and this run is not. That catalog is kept, and this run writes to "
        f"{folder}. Pass {setting('track', True)} to go on with the tracks."
    )
    return folder


def sparing_tracked(path: Path) -> Path:
    """The file that a run on one snapshot writes: `path`, unless a tracked catalog is there.

    In that case it is a file of the same name in the folder of `beside_tracked`.
    """
    with contextlib.suppress(InputError, OSError):
        if Store(str(path)).header.tracks is not None:
            return beside_tracked(path) / path.name
    return path


@contextlib.contextmanager
def claiming(path: Path) -> Iterator[None]:
    """Hold a lock on the catalog at `path`, or raise if another MPI rank holds the lock.

    This is for ranks that each work alone, and might be given the same snapshot by mistake.
    """
    claim = path.with_name(f".{path.name}.claim")
    with open(claim, "w") as stream:
        try:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another MPI rank is making {path} too. To share one snapshot among the ranks, "
                "call yt.enable_parallelism() at the top of the script."
            ) from None
        except (ImportError, OSError):  # this system has no locks
            pass
        try:
            yield
        finally:
            claim.unlink(missing_ok=True)
