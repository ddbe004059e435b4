"""A small series with a known answer: a subhalo on a radial orbit through its host's centre."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from support import G, read_groups, write_groups

from yt_boundhalo.mocks import MockHalo, write_mock

HOST, SUBHALO, FIELD = 8000, 300, 200
MASS, START = 1e9, 900.0
GYR = 0.9778  # in a kpc / (km/s)


def orbit():
    """Times, places and speeds from rest at START, through the very centre, and out again."""
    host = MockHalo(HOST, 50, 250)

    def pull(time, state):
        x = state[0]
        return [state[1], -G * MASS * host.enclosed(abs(x) + 1e-3) * x / (abs(x) + 1e-3) ** 3]

    def turns(time, state):
        return state[0] + 0.95 * START

    turns.terminal = True
    path = solve_ivp(pull, [0, 100], [START, 0], events=turns, dense_output=True, rtol=1e-7)
    times = np.linspace(0, path.t[-1], 20001)
    x, v = path.sol(times)
    rows = [np.abs(x - wanted).argmin() for wanted in (850, 300, 40, 0, -15, -200, -800)]
    return times[rows] * GYR, x[rows], v[rows]


def write_series(folder, names="gcafbde", edit=None):
    """Write the snapshots, whose names are in no order of time. Each may be edited first.

    The scale factor barely moves, so that the same comoving particles serve for all.
    """
    paths = []
    for k, (name, x, v) in enumerate(zip(names, *orbit()[1:])):
        halos = [
            MockHalo(HOST, 50, 250),
            MockHalo(SUBHALO, 4, 12, (x, 0, 0), (v, 0, 0)),
            MockHalo(FIELD, 6, 20, (0, 3000, 0)),
        ]
        path = str(Path(folder, f"{name}.hdf5"))
        write_mock(path, halos, particle_mass=MASS, softening=2.0)
        groups, a = read_groups(path), 1 - 1e-3 * (6 - k)
        groups["Header"] |= {"Time": a, "Redshift": 1 / a - 1}
        paths.append(write_groups(path, (edit(groups, k) if edit else None) or groups))
    return paths


def sink(groups, k):
    """An edit that mixes the subhalo's particles into the host's core in the third snapshot."""
    if k == 2:
        dark = groups["PartType1"]
        host = dark["Coordinates"][:HOST]
        core = np.argsort(np.linalg.norm(host - np.median(host, axis=0), axis=1))[:900]
        slow = core[np.argsort(np.linalg.norm(dark["Velocities"][core], axis=1))]
        for name in ("Coordinates", "Velocities"):
            dark[name][HOST : HOST + SUBHALO] = dark[name][slow[:SUBHALO]] + 0.01


def row_of(cat, first_id, count):
    """The halo that holds most of a planted one, or None if no halo is mostly it."""
    for row in range(cat.parameters["num_halos"]):
        ids = cat.halo(row).member_ids
        if ((ids >= first_id) & (ids < first_id + count)).mean() > 0.5:
            return row
    return None
