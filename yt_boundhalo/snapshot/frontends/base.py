"""What yt says of a dataset. A subclass for each simulation code corrects it.

A *raw* type is a particle type on disk, and not a union or a filter. The *heat* of gas is its
thermal energy per mass.
"""

import functools
import os
import re
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ...base.errors import InputError, cosmology_setting, either
from ...base.log import warn
from ...base.particles import Role
from ...base.universe import GRAVITY, Box, Cosmology, Universe
from ...parallel.world import World
from ...parameters import Parameters
from ...yt_bridge.datasets import has_mesh, is_indexed, sph_types
from ...yt_bridge.pieces import CELLS
from ...yt_bridge.yt_fields import id_name, require_index, vector
from ..opening.origin import scalar
from ..reading.column_builder import Part
from ..reading.files import MASSES, SnapshotFiles
from ..reading.raw_particles import ChunkRows, Rows

if TYPE_CHECKING:
    from yt._typing import KnownFieldsT

# The role for each species that a user can name. None is for particles that are left out.
ROLES = {
    "dark": Role.DARK,
    "gas": Role.GAS,
    "stars": Role.STAR,
    "black_holes": Role.BLACK_HOLE,
    "ignore": None,
}
_ROLES_BY_NAME = (
    (r"tracer|neutrino", None),
    (r"dark|^dm|dm$", Role.DARK),
    (r"gas|^sph", Role.GAS),
    (r"star|stellar|dis[ck]|bulge", Role.STAR),
    (r"^bh|bh$|black_?hole|sink", Role.BLACK_HOLE),
    (r"halo", Role.DARK),  # last, since there are stellar halos
)
# Datasets that their series shows to be isolated runs. See `Frontend.may_be_isolated`.
KNOWN_ISOLATED: weakref.WeakSet[Dataset] = weakref.WeakSet()
Edges = tuple[np.ndarray, np.ndarray]  # a box's lower and upper corner, in code units


def role_by_name(name: str) -> Role | None:
    """The role that a type's name suggests: None for tracers and neutrinos, and by default dark."""
    return next(
        (role for pattern, role in _ROLES_BY_NAME if re.search(pattern, name.lower())), Role.DARK
    )


class Frontend:
    """The units, cosmology, box, species, heat and softening of a dataset."""

    # Fields of per-particle softening, and the factor that makes each Plummer-equivalent.
    softening_fields: tuple[tuple[str, float], ...] = (
        ("particle_softening", 1.0),
        ("softening", 1.0),
    )
    sorting_fields: tuple[str, ...] = ()  # any of these tells the species within one type apart
    more_particle_fields: "KnownFieldsT" = ()  # a view adds these to yt's known_particle_fields
    can_correct = True  # whether a view can mend yt's reading of this format
    can_skip_map = False  # whether yt can read the files without its map of what each holds
    cell_kind = CELLS  # what stands for the cells, where a particle type on disk is expected

    def __init__(self, ds: Dataset, parameters: Parameters, world: World) -> None:
        self.ds = ds
        self.world = world  # every rank of it makes a frontend, and makes the same calls
        self.parameters = parameters
        self.notes: dict[str, None] = {}  # warnings that came up in reading, on any rank
        if ds.dimensionality != 3 or ds.geometry != "cartesian":
            raise InputError(
                f"{ds} is {ds.dimensionality}-dimensional and {ds.geometry}. Halos can be found "
                "only in three-dimensional Cartesian data."
            )
        cosmology = self._settle_cosmology()
        length, mass, velocity = self.units(cosmology)
        gravity = self.gravity(length, mass, velocity, cosmology)
        time = self.time(length / velocity, cosmology)
        self.universe = Universe(length, mass, velocity, time, cosmology, gravity)

    def _settle_cosmology(self) -> Cosmology | None:
        """The user's cosmology if they gave one, or else the dataset's. Sets `comoving`."""
        given = self.parameters.cosmology
        try:
            recorded = self.cosmology()
        except InputError:
            if given is None:
                raise
            self.comoving = True
            return self._given_cosmology(given)
        self.comoving = recorded is not None  # whether the file's own numbers scale with a
        if given is None:
            return recorded
        for name, value in given.items() if recorded else ():
            theirs = getattr(recorded, name)
            if name != "redshift" and not np.isclose(value, theirs, 1e-3, 0):
                warn(f"{self.ds} records {name} = {theirs:g}, and you gave {value:g}. Using yours.")
        return self._given_cosmology(given)

    def _given_cosmology(self, given: Mapping[str, Any]) -> Cosmology:
        """The user's cosmology. If it has no redshift, the file's redshift is used."""
        redshift = given["redshift"]
        recorded: Any = self.redshift() if self.comoving else None
        name = either("cosmology's redshift", "--redshift")
        if redshift is None and recorded is None:
            warn(
                f"{self.ds} records no redshift, and is taken to be at z = 0. If not, give {name}."
            )
        if None not in (redshift, recorded) and abs((1 + redshift) / (1 + recorded) - 1) > 1e-3:
            warn(f"{self.ds} records z = {recorded:g}, and {name} is {redshift:g}. Using yours.")
        redshift = (recorded or 0.0) if redshift is None else redshift
        return Cosmology(**{**self.beyond_lcdm(), **given, "redshift": redshift})

    # The universe

    def cosmology(self) -> Cosmology | None:
        """The cosmology that the dataset records, or None if the run was not comoving."""
        ds = self.ds
        if not getattr(ds, "cosmological_simulation", False):
            return None
        values = ds.omega_matter, ds.omega_lambda, ds.hubble_constant, ds.current_redshift
        return Cosmology(*map(scalar, values), **self.beyond_lcdm())

    def beyond_lcdm(self) -> dict[str, float]:
        """The values that the dataset records for any of the parameters in `BEYOND_LCDM`."""
        ds = self.ds
        names = ["omega_radiation"] + ["w_0", "w_a"] * bool(getattr(ds, "use_dark_factor", False))
        return {name: scalar(getattr(ds, name, 0.0)) for name in names}

    def redshift(self) -> float:
        """The redshift that a comoving dataset records, even if its cosmology is impossible."""
        return scalar(self.ds.current_redshift)

    @property
    def may_be_isolated(self) -> bool:
        """Whether the run is taken as cosmological only because its time is 1, like a at z = 0."""
        return False

    @property
    def omega_baryon(self) -> float:
        """The Omega of baryons that the dataset records, or 0."""
        return 0.0

    def units(self, cosmology: Cosmology | None) -> tuple[float, float, float]:
        """The code units of length, mass and peculiar velocity, in proper cgs at this redshift."""
        length, mass, velocity = (
            float(self.ds.quan(1, f"code_{name}").to(unit))
            for name, unit in (("length", "cm"), ("mass", "g"), ("velocity", "cm/s"))
        )
        return length, mass, velocity

    def time(self, code_time: float, cosmology: Cosmology | None) -> float:
        """The snapshot's time in seconds: the age of the universe, if there is a cosmology.

        Parameters
        ----------
        code_time
            The code length over the code velocity, in seconds.
        """
        return cosmology.age if cosmology else scalar(self.ds.current_time.to("s"))

    def gravity(
        self, length: float, mass: float, velocity: float, cosmology: Cosmology | None
    ) -> float:
        """The simulation's G in cgs.

        Parameters
        ----------
        length, mass, velocity
            The code units in cgs, as `units` gives them.
        """
        return GRAVITY

    def edges(self) -> Edges | None:
        """The box's corners in code units, or None if yt merely fitted a box to the particles."""
        left = self.ds.domain_left_edge
        right = self.ds.domain_right_edge
        return left.to_value("code_length").copy(), right.to_value("code_length").copy()

    def periodic(self) -> tuple[bool, ...]:
        """Whether each of the three axes wraps."""
        return tuple(map(bool, self.ds.periodicity))

    def box(self) -> Box:
        """The box's corners and period. If it has no `edges`, they are all 0."""
        left, right = self.edges() or np.zeros((2, 3))
        return Box(left, right, (right - left) * self.periodic())

    def unit_remedy(self, length_factor: float) -> str:
        """Advice, for a message, on loading the dataset with lengths longer by this factor."""
        return (
            f"Load it again with the right units: lengths would fit if {length_factor:.3g} times "
            "as long."
        )

    def note_cosmic_volume(self) -> None:
        """Warn that a dataset without a cosmology fills its box, as a cosmological run does."""
        warn(
            f"{self.ds} fills its box as a cosmological run does, but has no cosmology, so there "
            f"is no Hubble flow and no virial cut. If it has one, pass {cosmology_setting()}."
        )

    # What the snapshot holds

    @property
    def has_mesh(self) -> bool:
        """Whether gravity and gas live on a grid."""
        return has_mesh(self.ds)

    @property
    def files(self) -> Any:
        """The snapshot's `SnapshotFiles` if they can be read without yt, or else None."""
        if not hasattr(self, "_files"):  # cached_property would hold a lock while ranks confer
            self._files = self.find_files()
        return self._files

    def paths(self) -> list[str]:
        """The paths of all the snapshot's files, in an order that is always the same."""
        path = self.ds.parameter_filename
        if os.path.isdir(path):
            return sorted(str(each) for each in Path(path).rglob("*") if each.is_file())
        return [path]

    def find_files(self) -> SnapshotFiles | None:
        """Read the layouts of the files for `files`, or return None. Every rank must take part."""
        return None

    @property
    def is_cutout(self) -> bool | None:
        """Whether the file is only part of a simulation, or None if it does not say."""
        return None

    def check_whole(self) -> None:
        """Refuse a snapshot with a piece that is missing or does not fit the others."""

    def raw_types(self) -> list[str]:
        """The types on disk that have particles."""
        if self.files:
            return sorted(self.files.counts)
        require_index(self.ds)
        return [name for name in sorted(self.ds.particle_types_raw or ()) if self.count(name) != 0]

    def count(self, name: str) -> int | None:
        """How many particles a raw type has, or None if they would have to be read to tell."""
        if self.files:
            return int(np.sum(self.files.counts.get(name, 0)))
        return None if self.has_mesh else int(self.ds.particle_type_counts.get(name, 0))

    def fields_of(self, name: str) -> set[str]:
        """The names of a type's fields."""
        on_disk = self.files.datasets.get(name, set()) if self.files else set()
        if self.files and not is_indexed(self.ds):
            return on_disk
        require_index(self.ds)
        return on_disk | {field for kind, field in self.ds.derived_field_list if kind == name}

    def nameless(self, names: list[str]) -> list[str]:
        """Which of some types have no IDs, so that the reader numbers their particles."""
        return [name for name in names if id_name(self.fields_of(name)) is None]

    def ordered_counts(self) -> dict[str, int] | None:
        """The header's counts of particles if the code keeps their order fixed, or else None."""
        return None

    def id_facts(self, names: list[str]) -> dict[str, Any]:
        """The `nameless` types and any `ordered_counts`, which tell whether IDs last in time."""
        nameless = self.nameless(names)
        counts = self.ordered_counts() if nameless else None
        return {"nameless": nameless} | ({"ordered_counts": counts} if counts else {})

    def typical_mass(self, name: str) -> float:
        """The mean mass of a type's first particles in code units, or 0."""
        if self.files:
            mass = self.files.head(name).mass() if name in self.files.counts else None
            return 0.0 if mass is None else float(np.mean(mass))
        for chunk in self.ds.all_data().chunks([], "io") if self.count(name) != 0 else ():
            if (mass := ChunkRows(chunk, name, name).mass()) is not None and np.size(mass):
                return float(np.mean(mass))
        return 0.0

    def has_cells(self) -> bool:
        """Whether the snapshot holds gas on a grid."""
        return self.has_mesh and "density" in self.fields_of("gas")

    def least_cells(self) -> int:
        """A lower bound on the number of gas cells, found without reading them."""
        if not self.has_mesh:
            return int(self.ds.particle_type_counts.get("grid", 0))
        index = self.ds.index
        if hasattr(index, "grid_dimensions"):  # a finer grid hides some cells of a coarser grid
            cells = index.grid_dimensions.prod(axis=1, dtype=np.int64)
            hidden = cells[index.grid_levels.ravel() > 0].sum() // np.min(self.ds.refine_by) ** 3
            return int(cells.sum() - hidden)
        return int(np.prod(self.ds.domain_dimensions, dtype=np.int64))

    def has_baryons(self) -> bool:
        """Whether the simulation has gas or stars, even if the finder is not to read them."""
        roles = [self.species(name) for name in self.raw_types()]
        return self.has_cells() or Role.GAS in roles or Role.STAR in roles

    # Species

    def species(self, name: str) -> Role | None:
        """A raw type's role: the user's `species`, or else what `role` says. None if left out."""
        given = (self.parameters.species or {}).get(name)
        return self._guessed_role(name) if given is None else ROLES[given]

    @functools.cached_property
    def _guessed_role(self) -> Callable[[str], Role | None]:
        return functools.cache(self.role)

    def role(self, name: str) -> Role | None:
        """A raw type's role by the snapshot's own evidence, or None for tracers and neutrinos."""
        if name in sph_types(self.ds) and name not in ("io", "all"):
            return Role.GAS
        return role_by_name(name)

    def mixes(self, name: str) -> bool:
        """Whether a raw type may hold several species."""
        named = name in (self.parameters.species or {})
        return not named and not self.fields_of(name).isdisjoint(self.sorting_fields)

    def roles(self, rows: Rows, field: str) -> np.ndarray | None:
        """Each particle's role or `SKIP`, in a type that mixes species. None if it cannot be told.

        Parameters
        ----------
        field
            The first of the `sorting_fields` that the type has.
        """
        return None

    def may_be_tracers(self, name: str) -> bool:
        """Whether a type that lacks masses or positions may be tracers, which can be left out."""
        return not any(re.search(pattern, name.lower()) for pattern, _ in _ROLES_BY_NAME)

    # Particles

    def has_positions(self, name: str) -> bool:
        """Whether a type on disk says where its particles are."""
        fields = self.fields_of(name)
        if "IntCoordinates" in fields and all(self.periodic()):  # else their range is not the box
            return True
        return not fields.isdisjoint(("Coordinates", "particle_position_x"))

    def has_mass(self, name: str) -> bool:
        """Whether `mass` can tell a type's masses."""
        if self.files and name in self.files.counts:
            is_on_disk = not self.files.datasets[name].isdisjoint(MASSES)
            return is_on_disk or self.files.table_mass(name) > 0
        return "particle_mass" in self.fields_of(name)

    def mass(self, rows: Rows) -> np.ndarray | float | None:
        """Each particle's mass in code units, or one mass for all, or None if there is none."""
        return rows.mass()

    def velocity(self, rows: Rows) -> np.ndarray | None:
        """The (n, 3) peculiar velocities in code units, or None if there are none."""
        return rows.velocity()

    def softening(self, rows: Rows) -> np.ndarray | float:
        """The Plummer-equivalent softening in code units, for each or all. 0 if not recorded."""
        factors = dict(self.softening_fields)
        if field := rows.first(factors):
            return factors[field] * rows.get(field, "code_length")
        return self.type_softening(rows)

    def type_softening(self, rows: Rows) -> np.ndarray | float:
        """The softening of particles that have no field of it: a mesh's finest cell, or else 0."""
        return float(self.ds.index.get_smallest_dx().to("code_length")) if self.has_mesh else 0.0

    @property
    def heat_unit(self) -> float:
        """The file's unit of thermal energy per mass, in code velocities squared."""
        return 1.0

    def heat(self, rows: Rows) -> np.ndarray | float | None:
        """The thermal energy per mass of gas in code velocities squared, or None if unknown."""
        if "specific_thermal_energy" in rows:
            cgs = rows.get("specific_thermal_energy", "erg/g")
        elif "pressure" in rows and "density" in rows:
            ratio = rows.get("pressure", "erg/cm**3") / rows.get("density", "g/cm**3")
            cgs = ratio / (getattr(self.ds, "gamma", 5 / 3) - 1)
        else:
            return self.heat_of_temperature(rows)
        return cgs / self.universe.velocity**2

    def heat_of_temperature(self, rows: Rows) -> np.ndarray | None:
        """The `heat` from any temperatures, for primordial gas that is ionised above 10^4 K."""
        field = rows.first(("Temperatures", "Temperature", "temperature", "Temp"))
        if field is None:
            return None
        kelvin = rows.get(field, "K").astype(float)
        # 3/2 kT / (mu m), where k / m is 8.254e7 erg/g/K for hydrogen and mu is the mean weight.
        cgs = 1.5 * 8.254e7 * kelvin / np.where(kelvin > 1e4, 0.59, 1.22)
        return cgs / self.universe.velocity**2

    def star_formation(self, rows: Rows) -> np.ndarray | float:
        """Each gas particle's star formation rate in Msun/yr, or -1 if it is not recorded."""
        if "StarFormationRate" in rows:  # Gadget and its heirs write Msun/yr, whatever their units
            return np.maximum(rows.get("StarFormationRate"), 0)
        if "star_formation_rate" in rows:
            return np.maximum(rows.get("star_formation_rate", "Msun/yr"), 0)
        return -1.0

    def splits(self, rows: Rows) -> np.ndarray | int:
        """An integer that tells apart the particles that split from one parent, and share its ID.

        It is the number of splits that a particle has been through times 2^32, plus a bit for each
        split that says which half it was. It is 0 for a particle that never split.
        """
        return 0

    def cells(self, chunk: YTDataContainer) -> Part:
        """Read a container's gas cells, in code units. Their "vel" and "heat" may be None."""
        gas = ChunkRows(chunk, "gas", "gas")
        return {
            "pos": np.column_stack([chunk["index", x].to_value("code_length") for x in "xyz"]),
            "side": chunk["index", "dx"].to_value("code_length"),
            "mass": (chunk["gas", "density"] * chunk["index", "cell_volume"]).to_value("code_mass"),
            "vel": vector(chunk, "gas", "velocity", "code_velocity")
            if "velocity_x" in gas
            else None,
            "heat": self.heat(gas),
        }

    def recorded_units(self) -> dict[tuple[str, str], tuple[float, str]]:
        """The size and name of each field's unit, where the file has it and yt lacks it."""
        return {}

    def lacks_fields(self) -> bool:
        """Whether yt misses masses, velocities or heat that this class can tell."""
        return False

    def note(self, message: str) -> None:
        """Keep a warning for the end of the reading."""
        self.notes[message] = None
