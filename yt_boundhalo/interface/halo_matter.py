"""What one halo can be asked of the matter in its snapshot: data, profiles, cut-outs, pictures."""

import os
from typing import Any

import numpy as np

from ..base.errors import InputError
from .arguments import radii_of


class HaloMatter:
    """The methods of a `Halo` that read the snapshot."""

    ds: Any  # the catalog
    particle_identifier: int  # the halo's row in it

    def data(
        self,
        *,
        radius: Any = None,
        bound: bool | None = None,
        subhalos: bool = True,
        axis: str | None = None,
        velocity: str = "particle_velocity",
        hubble_flow: bool = False,
        at: Any = None,
    ) -> Any:
        """A data container of a snapshot that holds this halo's particles, and its cells of gas.

        Its centre and bulk velocity are the halo's, or in another snapshot those of the particles.
        "dm", "gas", "stars" and "black_holes" name types in it, whatever the code calls them. It
        can be a `data_source`, but cannot be pickled or combined with ``&`` and the like.

        Parameters
        ----------
        radius : length, str or (number, str), optional
            Take all that is now centred within it, bound or not, in place of the members. It may be
            a field, as "r500c", or a multiple of one, as ``(2, "stellar_half_mass_radius")``.
        bound : bool, optional
            If true, take only the members within the radius.
        subhalos : bool
            Whether to include the members of its descendants.
        axis : {"x", "y", "z"}, optional
            Measure the radius in projection along it. Then only members count.
        velocity : str
            The field that is at rest: "particle_velocity", "core_velocity" or "stellar_velocity".
        hubble_flow : bool
            Whether to add the Hubble flow about the centre to the velocities, which are peculiar.
        at : dataset or catalog, optional
            Another snapshot of the simulation, or its initial conditions, in which to find the
            same particles by their IDs. Gas is followed into the stars that it has become. Cells
            cannot be followed, so there it has those of a sphere around the particles.

        Examples
        --------
        >>> inner = halo.data(radius=(0.5, "virial_radius"), bound=True)
        >>> speeds = inner["dm", "particle_radial_velocity"]
        """
        from ..analysis.containers import HaloData
        from .choices import DataArguments, Subject

        choice = DataArguments(radius, bound, subhalos, axis, velocity, hubble_flow, at)
        subject = Subject(self.ds, np.array([self.particle_identifier]), choice)
        self._kpc(radius, "radius")  # which refuses a NaN
        return HaloData(*subject.walk(), float(subject.radius()[0]))

    def profile(
        self,
        bins: Any = 20,
        *,
        subhalos: bool = True,
        species: Any = None,
        bound: bool = True,
        radius: Any = None,
        fields: Any = None,
        weight: Any = "mass",
        axis: str | None = None,
        velocity: str = "particle_velocity",
        hubble_flow: bool = False,
    ) -> dict[Any, Any]:
        """Radial profiles.

        Parameters
        ----------
        bins : int or array of lengths
            The number of logarithmic shells, from the tenth member to the last, or their edges.
        subhalos : bool
            Whether the members of its descendants count.
        species : str or list of str, optional
            "dm", "gas", "stars" or "black_holes". By default all.
        bound : bool
            Whether to count its members alone, or all matter in the snapshot.
        radius : length, str or (number, str), optional
            Where a number of shells ends, in place of the last member. It is given as to `data`.
        fields : list, optional
            Any of the snapshot's fields, of which to make profiles too.
        weight : field or None
            By which those are averaged in each shell. With None they are summed.
        axis : {"x", "y", "z"}, optional
            Project the members along it. The density is then a surface density, and there is no
            circular velocity.
        velocity, hubble_flow
            As in `data`.

        Returns
        -------
        dict
            Arrays with units. Per shell: ``inner_radius``, ``outer_radius``, their geometric mean
            ``radius``, ``particle_number``, ``density`` and the one-dimensional
            ``velocity_dispersion``. At ``outer_radius``: ``enclosed_mass``, ``circular_velocity``.
            Each of the `fields` is there under its own name.
        """
        from .profiles import ProfileOf, one_profile

        of = ProfileOf(species, bound, subhalos, fields, weight, axis, velocity, hubble_flow)
        return one_profile(self.ds, self.particle_identifier, bins, of, self._kpc(radius, "radius"))

    def save(self, path: str | os.PathLike[str], radius: Any = None) -> None:
        """Write its matter as a small snapshot in Gadget's HDF5 layout, for yt or pynbody to open.

        The file has positions, velocities, masses, IDs and softenings, and for gas the thermal
        energy, density and smoothing length. Each cell of a grid becomes a particle of gas.

        Parameters
        ----------
        path : path
            It must end in ".hdf5".
        radius : length, str or (number, str), optional
            Write all matter within it, in place of the members. It is given as to `data`.

        Examples
        --------
        >>> halo.save("cutout.hdf5", radius=(2, "virial_radius"))
        """
        from ..export.cutout import write_cutout
        from .choices import DataArguments, Subject

        self._kpc(radius, "radius")  # which refuses a NaN
        choice = DataArguments(radius, None, True, None, "particle_velocity", False, None)
        walk, _ = Subject(self.ds, np.array([self.particle_identifier]), choice).walk()
        write_cutout(path, walk, self.ds._store.header)

    def _kpc(self, length: Any, name: str) -> float | None:
        """An argument that is a length, a field's name or a multiple of one, in proper kpc."""
        if length is None:
            return None
        (kpc,) = radii_of(self.ds, np.array([self.particle_identifier]), length, name)
        if not kpc > 0:
            raise InputError(f"{name} is {kpc} for {self}. Choose another.")
        return float(kpc)

    def plot(
        self,
        axis: Any = "z",
        *,
        width: Any = None,
        species: Any = None,
        north_vector: Any = None,
        marks: int | None = 25,
        labels: bool = False,
        bound: bool = True,
        color_by: str | None = None,
        field: Any = None,
        weight: Any = "mass",
    ) -> Any:
        """The projected density of the bound particles and cells, with subhalos marked.

        Parameters
        ----------
        axis : {"x", "y", "z", "face-on", "edge-on"} or three numbers
            The line of sight. "face-on" and "edge-on" go by the angular momentum of its own
            particles of the chosen species, within half the width.
        width : length, optional
            By default a little over the halo's diameter, or twice that with its surroundings. Seen
            face-on or edge-on, stars or gas get at most eight times their half-mass radius.
        species : str or list of str, optional
            "dm", "gas", "stars" or "black_holes". By default all.
        north_vector : three numbers, optional
            What is up, off an axis.
        marks : int or None
            How many of the heaviest subhalos to circle, or None for all.
        labels : bool
            Whether to write their identifiers.
        bound : bool
            Whether to show its members alone, or all matter in a cube of that width.
        color_by : "halo", optional
            Give each other halo's particles a colour, which follows its track through a series.
            The density is then the brightness.
        field : field, optional
            Any field of the snapshot, to be mapped in place of the density.
        weight : field or None
            By which that is averaged along each line of sight. With None it is summed, and the map
            is of that sum for each unit of area.

        Returns
        -------
        yt.ProjectionPlot
            Its axes are in proper lengths from the halo's centre. It knows the snapshot's epoch
            and units, and takes annotations in the snapshot's coordinates.
        """
        from ..plotting.portrait import View, field_map, portrait

        across = self._kpc(width, "width")
        view = View(axis, across, species, north_vector, marks, labels, bound, color_by)
        return portrait(self, view) if field is None else field_map(self, view, field, weight)
