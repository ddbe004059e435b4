"""Find a halo's particles in another snapshot, by their IDs."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError
from ..base.log import muted, warn
from ..base.particles import UNKNOWN, Role
from ..base.universe import KPC
from ..kernels.lookup_table import LookupTable
from ..kernels.tree import nearest_image, wrap
from ..method.tracers import TRACERS, checked_hosts, vouch_for_ids
from ..parameters import Parameters
from ..snapshot.frontends import frontend_of
from ..snapshot.frontends.base import Frontend
from ..snapshot.frontends.gadget import slot_of
from ..snapshot.opening.corrected import Truth, corrected
from ..snapshot.reading.chosen_types import choose
from ..snapshot.reading.column_builder import SKIP, Part
from ..snapshot.reading.reader import Ball, parts_within
from ..yt_bridge.catalog_frontend import CatalogDataset
from ..yt_bridge.narrowing import narrow
from .epochs import Epoch
from .joining import Keys, join, kinds_of, read_members, require_lasting_ids
from .lookup import ball_about, container_in, matter_types

# A host's tracers lie within so many of its virial radii of each other: from a time shortly before
# the catalog's onwards, and at any time. Its whole Lagrangian region has a radius of about six.
SHORTLY_BEFORE, CLOSE, LOOSE = 0.7, 0.5, 6.0


class _Found(NamedTuple):
    """Some particles of a snapshot, in its code units."""

    keys: Keys
    pos: np.ndarray
    vel: np.ndarray
    mass: np.ndarray


def frontend_for(cat: CatalogDataset, ds: Any) -> Frontend:
    """The frontend of a snapshot, which is refused if its header is of another simulation."""
    if not isinstance(ds, Dataset) or isinstance(ds, CatalogDataset):
        raise TypeError(f"This takes a snapshot that yt has loaded, not {type(ds).__name__}.")
    with muted():
        frontend = frontend_of(ds, Parameters(species=cat.finder_parameters.get("species")))
    _require_same_box(cat, frontend)
    return frontend


def _require_same_box(cat: CatalogDataset, frontend: Frontend) -> None:
    mine = Epoch.of_catalog(cat._store)
    theirs = Epoch.of_snapshot(frontend)
    is_given = cat.finder_parameters["cosmology"] is not None  # and so in no header
    if (trait := mine.unlike(theirs)) and not (is_given and frontend.universe.cosmology is None):
        raise InputError(
            f"{frontend.ds} is not of the simulation of {cat._origin['name']}: their {trait} "
            "differs. If it is, load it with the units and the cosmology that its header lacks."
        )


def _period(frontend: Frontend) -> tuple[np.ndarray, np.ndarray]:
    """A snapshot's lower corner and its period, which is 0 along an open axis."""
    left, right = frontend.edges() or np.zeros((2, 3))
    return left, (right - left) * frontend.periodic()


def _as_in_catalog(cat: CatalogDataset, frontend: Frontend, names: list[str]) -> dict[str, Any]:
    """A snapshot's types under the catalog's names for them, as `kinds_of` takes them.

    Initial conditions are often in another format, where "PartType1" is "Halo" or "io".
    """
    roles = cat._origin.get("roles", {})
    absent = [name for name in cat.member_types if name not in names]

    def renamed(name: str) -> str:
        same_slot = [t for t in absent if slot_of(t) is not None and slot_of(t) == slot_of(name)]
        same_role = [t for t in absent if frontend.species(name) in roles.get(t, [Role.DARK])]
        is_numbered = slot_of(name) is not None and all(slot_of(t) is not None for t in absent)
        alike = same_slot if is_numbered else same_role
        return name if name in cat.member_types or not alike else alike[0]

    return {"types": list(map(renamed, names)), "roles": roles}


def _gather(parts: Iterable[Part], origin: dict[str, Any], known: list[str], ids: Any) -> _Found:
    """The particles among some parts that have one of some `ids`, or for None all."""
    table = None if ids is None else LookupTable(ids)
    held = [(np.empty(0, np.int64), *np.empty((2, 0), np.uint8), *np.empty((2, 0, 3)), np.empty(0))]
    for part in parts:
        count = len(part["pos"])
        role, types = (np.broadcast_to(part[n], count).astype(np.uint8) for n in ("role", "type"))
        is_kept = role != SKIP if table is None else (role != SKIP) & (table.find(part["ids"]) >= 0)
        kind = kinds_of(origin, types[is_kept], role[is_kept], known)
        mass = np.broadcast_to(part["mass"], count)[is_kept]
        motion = part["pos"][is_kept], part["vel"][is_kept]
        held.append((part["ids"][is_kept], kind, role[is_kept], *motion, mass))
    *keys, pos, vel, mass = map(np.concatenate, zip(*held))
    return _Found(Keys(*keys), pos, vel, mass)


def _tracers(cat: CatalogDataset, known: list[str]) -> dict[int, Keys]:
    """The most bound particles of the heaviest hosts, by their rows."""
    hosts = checked_hosts(cat._store.column("depth")).tolist()
    members = {row: read_members(cat._store, known, slice(row, row + 1)) for row in hosts}
    return {
        row: each.keys.take(np.flatnonzero(each.rank < TRACERS)) for row, each in members.items()
    }


def _check_ids(
    cat: CatalogDataset, frontend: Frontend, tracers: dict[int, Keys], found: _Found
) -> None:
    """Refuse a snapshot in which the cores of the catalog's hosts are scattered."""
    now = Epoch.of_catalog(cat._store).time
    then = Epoch.of_snapshot(frontend).time
    _, period = _period(frontend)
    is_comparable = bool(cat.cosmological_simulation) == (frontend.universe.cosmology is not None)
    per_kpc = KPC / frontend.universe.length  # in the snapshot's code units
    per_kpc *= CLOSE if is_comparable and then >= SHORTLY_BEFORE * now else LOOSE
    if is_comparable and cat.cosmological_simulation:
        per_kpc *= then / now
    is_together = []
    for row, keys in tracers.items():
        rows = join(keys, found.keys, then > now)
        pos = found.pos[rows[rows >= 0]]
        if len(pos) >= TRACERS // 2:  # the snapshot may be a cut-out that lacks this host
            apart = np.linalg.norm(nearest_image(pos[:, None] - pos, period), axis=2)
            is_together.append(np.median(apart) < per_kpc * cat._store.column("virial_radius")[row])
    vouch_for_ids(np.array(is_together, bool), cat._origin["name"], str(frontend.ds))


def _check_count(cat: CatalogDataset, ds: Any, wanted: Keys, is_found: np.ndarray) -> None:
    """Gas and stars may be made or lost, but dark matter lasts."""
    is_dark = np.isin(wanted.role, (Role.DARK, UNKNOWN))
    if not is_found.any() or is_found[is_dark].sum() < 0.5 * is_dark.sum():
        raise InputError(
            f"{ds} has only {is_found.sum():,} of these {len(is_found):,} particles of "
            f"{cat._origin['name']}. Give a whole snapshot of the same simulation."
        )
    if not is_found.all():
        warn(f"{np.count_nonzero(~is_found):,} of the {len(is_found):,} particles are not in {ds}.")


def _ball_around(found: _Found, frontend: Frontend) -> Ball:
    """A ball that holds some particles, about their centre of mass."""
    left, period = _period(frontend)
    turn = np.exp(2j * np.pi * found.pos / np.where(period > 0, period, np.inf))
    rough = np.where(period > 0, np.angle(found.mass @ turn) / (2 * np.pi) * period, found.pos[0])
    offset = nearest_image(found.pos - rough, period)
    mean = np.average(offset, axis=0, weights=found.mass)
    centre = (rough + mean)[None]
    wrap(centre, left, period)
    return Ball(centre[0], 1.001 * np.linalg.norm(offset - mean, axis=1).max(), period)


def _opened(cat: CatalogDataset, other: Any) -> tuple[Frontend, Any]:
    """The frontend of a snapshot or of a catalog's, and a view of it that yt reads rightly."""
    if isinstance(other, CatalogDataset):
        _require_same_box(cat, other._snapshot.frontend)
        return other._snapshot.frontend, other._snapshot.view()
    if cat._last_traced is None or cat._last_traced[0].ds is not other:
        frontend = frontend_for(cat, other)
        with muted():
            frontend.check_whole()
        cat._last_traced = frontend, None
    frontend, view = cat._last_traced
    truth = Truth(frontend.universe, tuple(map(bool, _period(frontend)[1])), frontend)
    cat._last_traced = frontend, corrected(other, truth, view)
    return cat._last_traced


def traced_container(
    cat: CatalogDataset, halos: tuple[int, int], kpc: float | None, other: Any
) -> Any:
    """A data container of the `other` snapshot, with the members of a run of halos.

    With a radius in `kpc`, it has all that now lies within that of the first halo instead.
    """
    frontend, view = _opened(cat, other)
    with muted():
        names = [name for name in frontend.raw_types() if name in choose(frontend).roles]
    require_lasting_ids(
        {cat._origin["name"]: cat._origin, str(frontend.ds): frontend.id_facts(names)}
    )
    known: list[str] = []
    if kpc is None:
        wanted = read_members(cat._store, known, slice(*halos)).keys
    else:
        own = cat._snapshot.frontend
        types = matter_types(cat)
        parts = parts_within(own, types, ball_about(cat, halos[0], kpc))
        wanted = _gather(parts, _as_in_catalog(cat, own, types), known, None).keys

    tracers = _tracers(cat, known)
    ids = np.concatenate([wanted.ids, *(keys.ids for keys in tracers.values())])
    origin = _as_in_catalog(cat, frontend, names)
    found = _gather(parts_within(frontend, names, None), origin, known, ids)
    is_later = Epoch.of_snapshot(frontend).time > Epoch.of_catalog(cat._store).time
    row = join(found.keys, wanted, held_is_later=not is_later)
    _check_count(cat, frontend.ds, wanted, np.isin(wanted.ids, found.keys.ids[row >= 0]))
    _check_ids(cat, frontend, tracers, found)

    found = _Found(found.keys.take(row >= 0), *(column[row >= 0] for column in found[1:]))
    velocity = np.average(found.vel, axis=0, weights=found.mass) * frontend.universe.velocity / 1e5
    data = container_in(view, _ball_around(found, frontend), velocity)
    narrow(data, found.pos, [view, frontend.ds])
    return data
