"""Write a catalog's halos as a table that other tools read."""

import csv
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..base.errors import InputError, optional
from ..catalog.writer import draft_of
from ..yt_bridge.catalog_frontend import CatalogDataset
from .rockstar_columns import HALO_LIST, containers, derived_fields, outermost
from .tables import columns_of, facts_of, is_comoving, to_astropy


def _write_rows(stream: TextIO, columns: list[np.ndarray], gap: str) -> None:
    """Write some columns as lines of text, with `gap` between values and no loss of digits."""
    for first in range(0, len(columns[0]), 1 << 14):
        texts = (map(repr, column[first : first + (1 << 14)].tolist()) for column in columns)
        stream.writelines(gap.join(row) + "\n" for row in zip(*texts))


def _csv(cat: CatalogDataset, path: Path, units: str, descendant: np.ndarray) -> None:
    """Write a CSV file, with the snapshot's facts and the units in comments at its top."""
    values, named = columns_of(cat, units)
    facts = {"snapshot": cat._store.header.name} | facts_of(cat, units)
    with open(path, "w", encoding="utf-8") as stream:
        stream.writelines(f"# {name}: {json.dumps(value)}\n" for name, value in facts.items())
        for name, unit in named.items():  # a user's name may hold commas, or the end of a line
            stream.write(f"# unit of {json.dumps(name)[1:-1]}: {unit}\n" * bool(unit))
        quoting: Any = csv.QUOTE_ALL if any("#" in name for name in values) else csv.QUOTE_MINIMAL
        csv.writer(stream, lineterminator="\n", quoting=quoting).writerow(values)
        _write_rows(stream, list(values.values()), ",")


def _ecsv(cat: CatalogDataset, path: Path, units: str, descendant: np.ndarray) -> None:
    """Write astropy's enhanced CSV, which holds the units and the descriptions."""
    optional("astropy.table").Table(to_astropy(cat, units, is_for_file=True)).write(
        path, format="ascii.ecsv", overwrite=True
    )


def _fits(cat: CatalogDataset, path: Path, units: str, descendant: np.ndarray) -> None:
    """Write a FITS table, with the cosmology in its header."""
    table = to_astropy(cat, units, is_for_file=True)
    fits = optional("astropy.io.fits")
    if odd := [name for name in table.colnames if not (name.isascii() and name.isprintable())]:
        raise InputError(f"FITS takes only plain ASCII names, unlike {odd[0]!r}. Export as .ecsv.")
    hdu = fits.table_to_hdu(optional("astropy.table").Table(columns_of(cat, units).values))
    for name in table.colnames:
        if unit := getattr(table[name], "unit", None):  # FITS has no littleh, but can spell it
            powers = zip(unit.bases, unit.powers)
            hdu.columns[name].unit = " ".join(
                f"{base}{power if power != 1 else ''}" for base, power in powers
            )
    keys = {
        "current_redshift": "REDSHIFT",
        "hubble_constant": "LITTLEH",
        "omega_matter": "OMEGA_M",
        "omega_lambda": "OMEGA_L",
        "lengths": "LENGTHS",
    }
    hdu.header.update({keys[name]: value for name, value in facts_of(cat, units).items()})
    hdu.writeto(path, overwrite=True)


def _particle_mass(cat: CatalogDataset) -> float:
    """The mass of the lightest dark particles in Msun.

    Catalogs up to release 1.1.0 do not record it, so it is estimated from their halos.
    """
    if (recorded := cat._store.header.light_particle_mass) is not None:
        return float(recorded)
    has_species = "own_dark_number" in cat._store.fields
    mass = cat._store.column("own_dark_mass" if has_species else "own_mass")
    number = cat._store.column("own_dark_number" if has_species else "particle_number")
    each = mass[number > 0] / number[number > 0]
    return float(each.min()) if len(each) else 0.0


def _rockstar(cat: CatalogDataset, path: Path, units: str, descendant: np.ndarray) -> None:
    """Write the columns of Rockstar's out.list. `descendant` fills its DescID."""
    store = cat._store
    comoving = is_comoving(cat, units)
    values = {name: store.column(name) for name in store.fields}
    values |= derived_fields(values) | {"descendant": descendant, "container": containers(values)}
    values["outermost"] = outermost(values["container"])
    per_h, kind = (" / h", "comoving") if comoving else ("", "physical")
    over_h = per_h.replace(" ", "")
    h = cat.hubble_constant
    z = cat.current_redshift
    mpc_per_code = cat._store.header.kpc / 1000 * (h * (1 + z) if comoving else 1)
    side = cat.domain_width.d.max() * mpc_per_code
    for axis, x in enumerate("xyz"):
        position = cat._store.column(f"particle_position_{x}")
        if cat.periodicity[axis]:
            position = (position - cat.domain_left_edge.d[axis]) % cat.domain_width.d[axis]
        values[f"particle_position_{x}"] = position * store.header.kpc
    softening = cat.quan(*cat.finder_parameters["softening"]).to_value("code_length")
    lines = [
        " ".join(column.name for column in HALO_LIST),
        f"a = {1 / (1 + z):.6f}",
        f"Om = {cat.omega_matter:.6f}; Ol = {cat.omega_lambda:.6f}; h = {h:.6f}",
        f"Particle mass: {_particle_mass(cat) * (h if comoving else 1):.5e} Msun{over_h}",
        f"Box size: {side:.6f} Mpc{over_h}",
        f"Force resolution assumed: {softening * mpc_per_code:g} Mpc{over_h}",
        f"Units: Masses in Msun{per_h}",
        f"Units: Positions in Mpc{per_h} ({kind})",
        "Units: Velocities in km / s (physical, peculiar)",
        f"Units: Halo Distances, Lengths, and Radii in kpc{per_h} ({kind})",
        f"Units: Angular Momenta in (Msun{per_h}) * (Mpc{per_h}) * km/s (physical)",
        f"Written by yt_boundhalo {cat.parameters['boundhalo_version']}",
    ]
    with open(path, "w", encoding="utf-8") as stream:
        stream.writelines(f"#{line}\n" for line in lines)
        scaling = (h, 1 + z) if comoving else (1.0, 1.0)
        _write_rows(stream, [column.of(values, *scaling) for column in HALO_LIST], " ")


_WRITERS = {".csv": _csv, ".ecsv": _ecsv, ".fits": _fits, ".list": _rockstar}


def export(
    cat: CatalogDataset,
    path: str | os.PathLike[str],
    units: str | None,
    descendants: Callable[[], np.ndarray],
) -> None:
    """Write a catalog's halos as a table. See `BoundHaloDataset.export`.

    Parameters
    ----------
    path
        Its ending chooses the format: .csv, .ecsv, .fits or .list.
    units
        "proper" or "comoving". None means comoving for a .list with a cosmology, and else proper.
    descendants
        Returns the row of each halo's descendant in the next catalog, or -1. It is called only for
        a .list.
    """
    path = Path(os.path.expanduser(path)).absolute()
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(
            f"The name {path.name} does not tell the format. End it in .csv, .ecsv, .fits or, for "
            "Rockstar's columns, .list. For a .dat of merger trees, export a series' folder."
        )
    is_list = suffix == ".list"
    units = units or ("comoving" if is_list and cat.cosmological_simulation else "proper")
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft_of(path) as draft:
        _WRITERS[suffix](cat, draft, units, descendants() if is_list else np.empty(0))
