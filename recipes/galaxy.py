"""Weigh galaxies, measure their gas, and show the heaviest face-on and edge-on.

python galaxy.py [SNAPSHOT]

The demo snapshots have dark matter alone. So without a snapshot, this makes up a galaxy.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import yt
from matplotlib.colors import LogNorm

import yt_boundhalo  # noqa: F401  (it adds run_halo_finder to arrays)


def made_up_galaxy():
    """Tilted discs of stars and gas that turn at 200 km/s in a dark halo, and a dwarf."""
    random = np.random.default_rng(0)
    halo = random.normal(size=(30_000, 3))
    halo *= random.uniform(0, 150, (30_000, 1)) / np.linalg.norm(halo, axis=1, keepdims=True)
    kinds = {"dark": (halo, random.normal(0, 120, halo.shape), 1.4e12)}
    tilt = np.linalg.qr(random.normal(size=(3, 3)))[0]
    for name, scale, height, mass in (("stars", 3, 0.5, 3e10), ("gas_particles", 5, 0.2, 6e9)):
        radius = random.gamma(2, scale, 20_000)
        angle = random.uniform(0, 2 * np.pi, 20_000)
        cos, sin = np.cos(angle), np.sin(angle)
        pos = np.column_stack([radius * cos, radius * sin, random.normal(0, height, 20_000)])
        vel = 200 * np.column_stack([-sin, cos, 0 * cos]) + random.normal(0, 25, pos.shape)
        kinds[name] = pos @ tilt, vel @ tilt, mass
    dwarf = [random.normal(*shape, (2000, 3)) for shape in (([60, 0, 0], 1), ([0, 150, 0], 25))]
    pos, vel, _ = kinds["stars"]
    kinds["stars"] = np.vstack([pos, dwarf[0]]), np.vstack([vel, dwarf[1]]), 3.3e10
    radius = np.linalg.norm(kinds["gas_particles"][0], axis=1)
    arrays = {
        ("gas_particles", "temperature"): (8e3 + 2e5 * (radius / 30) ** 3, "K"),
        ("gas_particles", "metallicity"): (2 * np.exp(-radius / 10), "Zsun"),
    }
    for name, (pos, vel, mass) in kinds.items():
        arrays[name, "particle_position"] = pos, "kpc"
        arrays[name, "particle_velocity"] = vel, "km/s"
        arrays[name, "particle_mass"] = np.full(len(pos), mass / len(pos)), "Msun"
        arrays[name, "particle_softening"] = np.full(len(pos), 0.3), "kpc"
    return yt.load_particles(arrays, "kpc", [[-500, 500]] * 3, periodicity=[False] * 3)


ds = yt.load(sys.argv[1]) if sys.argv[1:] else made_up_galaxy()

# %% Find
cat = ds.run_halo_finder("boundhalo", apertures=[(10, "kpc")])
if not cat["stellar_mass"].any():
    sys.exit(f"{ds} has no galaxy. Give a snapshot with stars and gas.")
galaxies = cat[cat["own_stellar_number"] >= 20]
for halo in galaxies[:5]:
    kind = "central" if halo.parent is None else "satellite"
    print(
        f"{kind:10} stars {halo.own_stellar_mass:.2g}, gas {halo.own_gas_mass:.2g},",
        f"half-mass radius {halo.stellar_half_mass_radius:.1f}",
    )

# %% Weigh
galaxy = galaxies[galaxies["own_stellar_mass"].argmax()]
for name in ("stellar_mass", "own_stellar_mass", "stellar_mass_10kpc"):
    print(f"{name:20}{getattr(galaxy, name):.3g}")

# %% Measure
inner = galaxies.data(radius=(2, "stellar_half_mass_radius"), bound=True, subhalos=False)
fields = [("gas", "temperature"), ("gas", "metallicity")]
if not any("metal" in name.lower() for _, name in ds.field_list):
    del fields[1]  # this run has no metals
for (_, name), means in zip(fields, inner.mean(fields, weight="mass")):
    galaxies[f"gas_{name}"] = means
    print(name, *(f"{mean:.2g}" for mean in means[:5]), sep=", ")

# %% Profile
reach = 4 * galaxy.stellar_half_mass_radius
profile = galaxy.profile(5, species="gas", radius=reach, subhalos=False, fields=fields)
for radius, *means in zip(profile["radius"], *(profile[field] for field in fields)):
    print(f"{radius:5.1f}", *(f"{mean:.2g}" for mean in means), sep=", ")

# %% Draw
half = 6 * galaxy.stellar_half_mass_radius.to_value("kpc")
figure, panels = plt.subplots(
    2, 2, figsize=(9, 7.6), layout="constrained", sharex=True, sharey=True
)
for row, species in zip(panels, ("stars", "gas")):
    for panel, axis in zip(row, ("face-on", "edge-on")):
        plot = galaxy.plot(axis, species=species, width=(2 * half, "kpc"))  # or just .save() it
        image = plot.frb["members", "density"].to_value("Msun/kpc**2")
        if axis == "face-on":
            scale = LogNorm(image.max() / 1000, image.max(), clip=True)
        shown = panel.imshow(image + 1, "magma", scale, origin="lower", extent=[-half, half] * 2)
        panel.set(title=f"{species}, {axis}")
    figure.colorbar(shown, ax=row, label="projected density (Msun/kpc$^2$)")
figure.supxlabel("kpc")
figure.supylabel("kpc")
figure.savefig("galaxy.png")
