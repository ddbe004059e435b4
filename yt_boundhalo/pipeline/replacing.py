"""Never replace a tracked catalog by an untracked one, and say so when another is replaced."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..base.errors import InputError, setting
from ..base.log import warn
from ..catalog.header import Header
from ..catalog.store import Store


def _same(old: Any, new: Any) -> bool:
    """Whether two settings agree, but for the rounding that other units would bring."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-3)
    return old == new


def _differences(old: Header, new: Header) -> str | None:
    before, now = old.origin, new.origin
    if any(before[key] != now[key] for key in ("path", "name", "epoch", "region")):
        return f"came from another snapshot or region ({before['path'] or before['name']})"
    before, now = old.parameters, new.parameters
    changed = [name for name in now if not _same(before.get(name, now[name]), now[name])]
    return f"had another {', '.join(map(setting, changed))}" if changed else None


def warn_of_replacing(path: Path, attributes: dict[str, Any]) -> None:
    """Compare what is at `path` with the header of the catalog that is about to go there."""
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
    """The folder for an untracked run's catalogs, where a `tracked` one is in the way."""
    folder = tracked.parent / "untracked"
    warn(
        f"{tracked} is tracked, and this run is not. That catalog is kept, and this run writes to "
        f"{folder}. Pass {setting('track', True)} to go on with the tracks."
    )
    return folder


def sparing_tracked(path: Path) -> Path:
    """Where a run on one snapshot writes: at `path`, unless a tracked catalog is there."""
    with contextlib.suppress(InputError, OSError):
        if Store(str(path)).header.tracks is not None:
            return beside_tracked(path) / path.name
    return path


@contextlib.contextmanager
def claiming(path: Path) -> Iterator[None]:
    """Refuse to find a catalog's halos while another rank, which works alone too, is at them."""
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
