"""A halo's methods that read its snapshot: data containers, profiles, cut-outs and pictures."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from yt.data_objects.static_output import Dataset

from ..base.errors import InputError
from ..yt_bridge.pieces import FieldName
from .arguments import Bins, FieldNames, LengthLike, SpeciesNames, radii_of

if TYPE_CHECKING:
    from yt import ProjectionPlot

    from ..analysis.containers import HaloData
    from .dataset import BoundHaloDataset


class HaloMatter:
    """The methods of a `Halo` that read the snapshot."""

    ds: "BoundHaloDataset"  # the catalog
    particle_identifier: int  # the halo's row in it

    def data(
        self,
        *,
        radius: LengthLike | None = None,
        bound: bool | None = None,
        subhalos: bool = True,
        axis: str | None = None,
        velocity: str = "particle_velocity",
        hubble_flow: bool = False,
        at: Dataset | None = None,
    ) -> "HaloData":
        """A data container of a snapshot that holds this halo's particles, and its cells of gas.

        Its centre and bulk velocity are the halo's, or in another snapshot those of the particles.
        "dm", "gas", "stars" and "black_holes" name types in it, whatever the code calls them. It
        can be a `data_source`, but cannot be pickled or combined with ``&`` and the like.

        Parameters
        ----------
        radius : length, str or (number, str), optional
            Take every particle and cell whose centre is within this radius in the catalog's
            snapshot, bound or not, in place of the members. It may be a field, as "r500c", or a
            multiple of a field, as ``(2, "stellar_half_mass_radius")``.
        bound : bool, optional
            If true, take only the members within the radius.
        subhalos : bool
            Whether to include the members of its subhalos, at every depth.
        axis : {"x", "y", "z"}, optional
            Measure the radius in projection along this axis. Then only members count.
        velocity : str
            The halo's velocity that is taken to be at rest: "particle_velocity", "core_velocity" or
            "stellar_velocity".
        hubble_flow : bool
            Whether to add the Hubble flow about the centre to the velocities, which are peculiar.
        at : dataset or catalog, optional
            Another snapshot of the simulation, or its initial conditions, in which to find the
            same particles by their IDs. Gas is followed into the stars that it has become. Cells
            cannot be followed, so the container has the cells in a sphere around the particles.

        Examples
        --------
        >>> inner = halo.data(radius=(0.5, "virial_radius"), bound=True)
        >>> speeds = inner["dm", "particle_radial_velocity"]
        """
        from ..analysis.containers import HaloData
        from .choices import DataArguments, Subject

        choice = DataArguments(radius, bound, subhalos, axis, velocity, hubble_flow, at)
        subject = Subject(self.ds, np.array([self.particle_identifier]), choice)
        self._kpc(radius, "radius")  # called only to refuse a radius that is NaN or 0
        return HaloData(*subject.walk(), float(subject.radius()[0]))

    def profile(
        self,
        bins: Bins = 20,
        *,
        subhalos: bool = True,
        species: SpeciesNames | None = None,
        bound: bool = True,
        radius: LengthLike | None = None,
        fields: FieldNames | None = None,
        weight: FieldName | None = "mass",
        axis: str | None = None,
        velocity: str = "particle_velocity",
        hubble_flow: bool = False,
    ) -> dict[FieldName, Any]:
        """The halo's density, enclosed mass, velocities and any other fields, in radial shells.

        Parameters
        ----------
        bins : int or array of lengths
            The number of logarithmic shells, from the tenth member to the last, or their edges.
            All species count for that, so that their profiles share their edges.
        subhalos : bool
            Whether the members of its subhalos count, at every depth.
        species : str or list of str, optional
            "dm", "gas", "stars" or "black_holes". By default all.
        bound : bool
            Whether to count its members alone, or all matter in the snapshot.
        radius : length, str or (number, str), optional
            Where a number of shells ends, in place of the last member. It is given as to `data`.
        fields : list, optional
            Fields of the snapshot that get profiles too.
        weight : field or None
            The weight with which the `fields` are averaged in each shell. None sums them.
        axis : {"x", "y", "z"}, optional
            Project the members along this axis. The density is then a surface density, and there is
            no circular velocity.
        velocity, hubble_flow
            As in `data`.

        Returns
        -------
        dict
            Arrays with units. Per shell: ``inner_radius``, ``outer_radius``, their geometric mean
            ``radius``, ``particle_number``, ``density`` and the one-dimensional
            ``velocity_dispersion``. At ``outer_radius``: ``enclosed_mass``, ``circular_velocity``.
            Each of the `fields` is there under its own name.

        Examples
        --------
        >>> profile = halo.profile(15, radius="r200c")
        >>> radius, density = profile["radius"], profile["density"]
        """
        from .profiles import ProfileOf, one_profile

        of = ProfileOf(species, bound, subhalos, fields, weight, axis, velocity, hubble_flow)
        return one_profile(self.ds, self.particle_identifier, bins, of, self._kpc(radius, "radius"))

    def save(self, path: str | os.PathLike[str], radius: LengthLike | None = None) -> None:
        """Write its matter as a small snapshot in Gadget's HDF5 layout, for yt or pynbody to open.

        The file has positions, velocities, masses, IDs and softenings, and for gas the thermal
        energy, density and smoothing length. Each cell of a grid becomes a particle of gas.

        Parameters
        ----------
        path : path
            The file to write. Its name must end in ".hdf5".
        radius : length, str or (number, str), optional
            Write all matter within this radius, in place of the members. It is given as to `data`.

        Examples
        --------
        >>> halo.save("cutout.hdf5", radius=(2, "virial_radius"))
        """
        from ..export.cutout import write_cutout
        from .choices import DataArguments, Subject

        self._kpc(radius, "radius")  # called only to refuse a radius that is NaN or 0
        choice = DataArguments(radius, None, True, None, "particle_velocity", False, None)
        walk, _ = Subject(self.ds, np.array([self.particle_identifier]), choice).walk()
        write_cutout(path, walk, self.ds._store.header)

    def _kpc(self, length: LengthLike | None, name: str) -> float | None:
        """Convert a length, a field's name or a multiple of a field to proper kpc for this halo.

        None stays None, and a result that is 0 or NaN is refused. `name` is the name of the user's
        argument, for error messages.
        """
        if length is None:
            return None
        (kpc,) = radii_of(self.ds, np.array([self.particle_identifier]), length, name)
        if not kpc > 0:
            raise InputError(f"{name} is {kpc} for {self}. Choose another.")
        return float(kpc)

    def plot(
        self,
        axis: str | Sequence[float] | np.ndarray = "z",
        *,
        width: LengthLike | None = None,
        species: SpeciesNames | None = None,
        north_vector: Sequence[float] | np.ndarray | None = None,
        marks: int | None = 25,
        labels: bool = False,
        bound: bool = True,
        color_by: str | None = None,
        field: FieldName | None = None,
        weight: FieldName | None = "mass",
    ) -> "ProjectionPlot":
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
            The direction that is up in the picture. It is ignored along "x", "y" or "z".
        marks : int or None
            How many of the heaviest subhalos to circle, or None for all.
        labels : bool
            Whether to write each circled halo's identifier beside it.
        bound : bool
            Whether to show its members alone, or all matter in a cube of that width.
        color_by : "halo", optional
            Give each other halo's particles a colour, which follows its track through a series.
            The density is then the brightness.
        field : field, optional
            Any field of the snapshot, to be mapped in place of the density.
        weight : field or None
            The weight with which `field` is averaged along each line of sight. With None the field
            is summed, and the map shows that sum per unit of area.

        Returns
        -------
        yt.ProjectionPlot
            Its axes are in proper lengths from the halo's centre. It knows the snapshot's epoch
            and units, and takes annotations in the snapshot's coordinates.

        Examples
        --------
        >>> halo.plot("x", width=(1, "Mpc"), marks=10).save("halo.png")
        """
        from ..plotting.portrait import View, field_map, portrait

        across = self._kpc(width, "width")
        view = View(axis, across, species, north_vector, marks, labels, bound, color_by)
        return portrait(self, view) if field is None else field_map(self, view, field, weight)
