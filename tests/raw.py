"""A Gadget-4 snapshot read with h5py alone, as the independent answer for what is measured."""

import h5py
import numpy as np

KPC, MSUN = 3.085678e21, 1.989e33  # as Gadget has them


class Raw:
    """One type's particles in proper kpc, peculiar km/s and Msun."""

    def __init__(self, path, kind):
        with h5py.File(path) as file:
            header, given = file["Header"].attrs, file["Parameters"].attrs
            a, h = header["Time"], given["HubbleParam"]
            self.columns = {name: data[()] for name, data in file[kind].items()}
            kpc = given["UnitLength_in_cm"] / KPC * a / h
            table = header["MassTable"][int(kind[-1])]
            self.period = header["BoxSize"] * kpc
            self.hubble = 0.1 * h * np.sqrt(given["Omega0"] / a**3 + given["OmegaLambda"])
            msun = given["UnitMass_in_g"] / MSUN / h
        self.kind, self.ids = kind, self.columns["ParticleIDs"]
        self.kpc = kpc
        self.pos = self.columns["Coordinates"].astype(float) * kpc
        self.vel = self.columns["Velocities"].astype(float) * np.sqrt(a)
        self.mass = self.columns.get("Masses", np.full(len(self.ids), table)).astype(float) * msun

    def offsets(self, centre):
        return (self.pos - centre + self.period / 2) % self.period - self.period / 2

    def of(self, halo, subhalos=True):
        """Whether each is a member."""
        halos = [halo, *(halo.descendants if subhalos else ())]
        ids = [each.member_ids[each.member_types == self.kind] for each in halos]
        return np.isin(self.ids, np.concatenate(ids))

    def seen_from(
        self,
        halo,
        radius=None,
        bound=None,
        subhalos=True,
        axis=None,
        velocity="particle_velocity",
        hubble_flow=False,
    ):
        """The rows that `data` takes with these arguments, with their offsets and velocities."""
        offset = self.offsets(halo.position.d * self.kpc)
        is_in = np.ones(len(offset), bool)
        if radius is None or bound or axis:
            is_in = self.of(halo, subhalos)
        elif not subhalos:
            is_in = ~self.of(halo) | self.of(halo, False)
        if radius is not None:
            size = radius[0] * (1 if radius[1] == "kpc" else getattr(halo, radius[1]).d)
            across = np.delete(offset, "xyz".index(axis), axis=1) if axis else offset
            is_in &= np.linalg.norm(across, axis=1) <= size * (1 + 1e-9)
        vel = self.vel - getattr(halo, velocity).d + hubble_flow * self.hubble * offset
        return np.flatnonzero(is_in), offset[is_in], vel[is_in]
