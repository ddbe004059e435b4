"""Which of a dataset's types and species the parameters ask for."""

from dataclasses import dataclass, field

from ...base.errors import InputError, setting, unknown
from ...base.log import warn
from ...base.particles import Role
from ...base.spellings import SPECIES, species_of
from ...yt_bridge.datasets import is_indexed
from ...yt_bridge.yt_fields import require_index
from ..frontends.base import ROLES, Frontend

GRID_GAS = "gas"  # what messages call the cells, in place of a particle type


@dataclass
class Choice:
    """The types to read."""

    # For each type or filter, the roles to keep of it. None keeps them all.
    roles: dict[str, set[Role] | None] = field(default_factory=dict)
    cells: bool = False  # whether to read the gas on a grid

    def add(self, name: str, role: Role | None = None) -> None:
        """Add a type to those that are read.

        Parameters
        ----------
        name
            A type on disk, or a filter.
        role
            The species to keep of it, besides any that were added before. None keeps all of it.
        """
        kept = self.roles.get(name, set())
        self.roles[name] = None if role is None or kept is None else kept | {role}


def _lack(frontend: Frontend, name: str) -> str | None:
    """What a type lacks that the finder needs: "positions", "masses", or None for nothing."""
    if not frontend.has_positions(name):
        return "positions"
    if frontend.has_mass(name):
        return None
    own = is_indexed(frontend.ds) and (name, "particle_mass") in frontend.ds.derived_field_list
    return None if own else "masses"


def _is_matter(frontend: Frontend, name: str) -> bool:
    """Whether a type on disk is to be read.

    If it lacks positions or masses, that is an error, or a warning if it may hold tracers.
    """
    if frontend.species(name) is None:
        return False
    lack = _lack(frontend, name)
    ignore = setting("species", {name: "ignore"})
    if lack and not frontend.may_be_tracers(name):
        raise InputError(
            f"{name} of {frontend.ds} has no {lack}, and the halos would be wrong without it. Use "
            f"an output that has them, or leave it out with {ignore}."
        )
    if lack:
        warn(
            f"{name} of {frontend.ds} has no {lack}, so it is left out. That is right for tracers, "
            f"and {ignore} says so; if it is matter, the halos lack it."
        )
    return lack is None


def _known_types(frontend: Frontend) -> list[str]:
    require_index(frontend.ds)
    return list(frontend.ds.particle_types)


def _add_species(choice: Choice, frontend: Frontend, word: str, role: Role) -> None:
    """Add every type that may hold a `role` to a `choice`. `word` is the user's name for it."""
    names = [
        name
        for name in frontend.raw_types()
        if (frontend.mixes(name) or frontend.species(name) == role) and _is_matter(frontend, name)
    ]
    choice.cells |= role == Role.GAS and frontend.has_cells()
    if not names and not (role == Role.GAS and choice.cells):
        raise InputError(
            f"{frontend.ds} has no {word}. Leave it out of {setting('particle_type')}, or name "
            f"the type that holds it with {setting('species')}."
        )
    for name in names:
        choice.add(name, role)


def choose(frontend: Frontend) -> Choice:
    """The types to read, by the parameter `particle_type`.

    Unions and species are taken apart into types on disk. Filters stay as they are.
    """
    ds = frontend.ds
    asked = frontend.parameters.particle_type
    raw = frontend.raw_types()
    for name in frontend.parameters.species or ():
        if name not in raw and name not in (known := _known_types(frontend)):
            empty = frontend.files and name.startswith("PartType") and name[8:].isdigit()
            if not empty:  # a series may have a type only at some times
                raise InputError(unknown(f"type in {setting('species')}", name, known))
    if asked is None:
        return Choice({n: None for n in raw if _is_matter(frontend, n)}, frontend.has_cells())
    choice = Choice()
    for name in asked:
        role = ROLES.get(species_of(name) or "")
        if role is not None and name not in raw and name not in ds.known_filters:
            _add_species(choice, frontend, name, role)
        elif name not in raw and name not in (known := _known_types(frontend)):
            words = [*known, *(word for word in SPECIES if ROLES[word] is not None)]
            raise InputError(unknown("particle type", name, words))
        elif name in ds.particle_unions:
            for part in sorted(ds.particle_unions[name]):
                if part not in ds.particle_types_raw or (
                    part in raw and _is_matter(frontend, part)
                ):
                    choice.add(part)
        elif name in raw and (lack := _lack(frontend, name)):
            raise InputError(f"Particles of type {name!r} have no {lack}. Choose another type.")
        else:
            choice.add(name)
    return choice
