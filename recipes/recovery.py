"""How much of a planted subhalo is recovered, by distance from the host's centre and by size.

    python recovery.py [--host-particles N] [--trials N]

It makes its own snapshots. Each subhalo is truncated near its tidal radius and moves at the
host's circular velocity.
"""

import argparse
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import yt

from yt_boundhalo.mocks import MockHalo, write_mock

DISTANCES = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64)  # in virial radii
SIZES = (50, 100, 300, 1000)
MASS, VIRIAL_RADIUS, G = 1e14, 1150.0, 4.301e-6  # Msun, kpc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--host-particles", type=int, default=1_000_000)
parser.add_argument("--trials", type=int, default=4)
args = parser.parse_args()
yt.set_log_level("error")
host, particle_mass = MockHalo(args.host_particles, 200, 1200), MASS / args.host_particles


def planted(size, random):
    for distance in VIRIAL_RADIUS * np.array(DISTANCES):
        inside = host.enclosed(distance)
        tidal = distance * np.cbrt(size / (2 * inside))
        outward, along, _ = np.linalg.qr(random.normal(size=(3, 3)))[0] * random.choice([-1, 1])
        speed = np.sqrt(G * inside * particle_mass / distance)
        yield MockHalo(size, tidal / 5, tidal / 2, distance * outward, speed * along)


def recovered(cat, truth):
    """Each planted subhalo's counterpart's size over its own, or 0 if it has none."""
    out, sizes = np.zeros(len(DISTANCES)), np.bincount(truth)
    for row in range(1, cat.parameters["num_halos"]):
        shared = np.bincount(truth[cat.halo(row).member_ids], minlength=len(sizes))
        match = (shared**2 / (sizes * shared.sum()))[1:] >= 0.2
        out[match] = shared.sum() / sizes[1:][match]
    return out


settings = {
    "default": {},
    "no velocity seeds": {"velocity_seeds": False},
    "paper": {"preset": "paper"},
}
results = {(label, size): [] for label in settings for size in SIZES}
with tempfile.TemporaryDirectory() as folder:
    for size in SIZES:
        for trial in range(args.trials):
            path, halos = (
                f"{folder}/{size}_{trial}.hdf5",
                [host, *planted(size, np.random.default_rng(trial))],
            )
            truth = write_mock(path, halos, particle_mass=particle_mass, softening=1.0, seed=trial)
            for label, parameters in settings.items():
                cat = yt.load(path).run_halo_finder("boundhalo", output_dir=folder, **parameters)
                results[label, size].append(recovered(cat, truth))

figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
for panel, label in zip(panels, settings):
    print(f"{label}: mean recovered mass at r / Rvir =", *DISTANCES)
    for size in SIZES:
        mean = np.mean(results[label, size], axis=0)
        print(f"{size:6d} particles", *(f"{value:5.2f}" for value in mean))
        panel.semilogx(DISTANCES, mean, "o-", label=f"{size} particles")
    panel.minorticks_off()
    panel.set_xticks(DISTANCES, map(str, DISTANCES))
    panel.set(title=label, xlabel="distance / virial radius")
panels[0].set_ylabel("recovered / planted mass")
panels[0].legend()
figure.savefig("recovery.png")
