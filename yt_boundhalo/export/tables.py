"""A catalog as a table: for astropy, for pandas, and to read."""

import html
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import unyt
from numpy.typing import ArrayLike

from ..base.errors import InputError, optional, setting, unknown
from ..catalog.fields import FIELDS
from ..yt_bridge.catalog_frontend import CatalogDataset

if TYPE_CHECKING:
    from astropy.table import QTable
    from astropy.units import UnitBase
    from pandas import DataFrame

    from ..catalog.store import RowIndex, Store  # every yt.load would import h5py

HEAVIEST = 5  # the hosts that a summary lists, and the halos shown at each end of a selection
# The columns of a summary, and the fields of one halo that a notebook shows unfolded.
_SHOWN = ("particle_identifier", "particle_mass", "virial_radius", "vmax", "subhalo_count")
_CHIEF = (*_SHOWN[1:], "particle_number", "m200c", "own_stellar_mass", "star_formation_rate")


class PortableColumns(NamedTuple):
    """A catalog's fields, in units that mean the same outside yt."""

    values: dict[str, np.ndarray]
    units: dict[str, str]  # as yt writes them


# For each proper unit, its comoving unit, and the powers of h and of 1 + z by which a value is
# multiplied. Angular momenta keep their proper lengths, as in Rockstar.
_COMOVING = {
    "kpc": ("kpccm/h", 1, 1),
    "Msun": ("Msun/h", 1, 0),
    "Msun*km**2/s**2": ("Msun*km**2/s**2/h", 1, 0),
    "Msun*kpc*km/s": ("Msun*kpc*km/s/h**2", 2, 0),
}
# A user's field is converted to the first of these units that has its dimensions.
_PORTABLE = ("", *_COMOVING, "km/s", "km**2/s**2", "Gyr", "Msun/yr", "Msun/kpc**2", "Msun/kpc**3")


def is_comoving(cat: CatalogDataset, units: str) -> bool:
    """Whether a user has chosen comoving units. A choice that cannot be met is refused.

    Parameters
    ----------
    units
        "proper", or "comoving", which needs a cosmology.
    """
    if units not in ("proper", "comoving"):
        raise InputError(unknown("choice of units", units, ["proper", "comoving"]))
    if units == "comoving" and not cat.cosmological_simulation:
        raise InputError(f"{cat.filename} has no cosmology. Use {setting('units', 'proper')}.")
    return units == "comoving"


def _portable(cat: CatalogDataset, values: unyt.unyt_array) -> tuple[np.ndarray, str]:
    """An array, with or without a unit, as numbers and a unit that means the same outside yt."""
    if not hasattr(values, "units"):
        return values.astype(np.int64) if values.dtype == bool else values, ""
    fitting = (u for u in _PORTABLE if cat.quan(1, u).units.same_dimensions_as(values.units))
    unit = next(fitting, None)
    if re.search(r"eV\b", str(values.units)) and not re.search(
        r"code_|\bh\b|\wcm", str(values.units)
    ):
        unit = str(values.units)  # as X-ray astronomers would have it
    unit = str(values.units.get_cgs_equivalent()) if unit is None else unit
    return values.to_value(unit), unit


def _added_columns(cat: CatalogDataset, names: list[str]) -> Iterator[tuple[str, np.ndarray, str]]:
    """The name, values and unit of some fields that are not stored. A vector gives three."""
    for name in names:
        values, unit = _portable(cat, cat._column(name))
        if values.ndim == 1:
            yield name, values, unit
        else:
            yield from ((f"{name}_{x}", column, unit) for x, column in zip("xyz", values.T))


def columns_of(
    cat: CatalogDataset, units: str, rows: "RowIndex" = slice(None), with_trees: bool = True
) -> PortableColumns:
    """The columns of a table of halos: the stored fields, the user's own, and the trees'.

    Parameters
    ----------
    units
        "proper" or "comoving".
    rows
        The halos' rows.
    with_trees
        Whether to add the fields of the merger trees, if the catalog has any.
    """
    columns = PortableColumns({}, {})
    comoving = is_comoving(cat, units)
    stored = ((name, cat._store.column(name), f.unit) for name, f in cat._store.fields.items())
    added = _added_columns(cat, [*cat._own_names(), *(cat._tree_names() if with_trees else ())])
    for name, whole, unit in itertools.chain(stored, added):
        values = whole[rows].copy()
        if unit == "code_length":
            values = values * cat._store.header.kpc
            unit = "kpc"
        if comoving and unit in _COMOVING:
            unit, h, z = _COMOVING[unit]
            values *= cat._store.header.hubble_constant**h * (1 + cat._store.header.redshift) ** z
        columns.values[name] = values
        columns.units[name] = unit
    return columns


def facts_of(cat: CatalogDataset, units: str) -> dict[str, float | str]:
    """A table's metadata: the redshift and cosmology if there are any, and the kind of lengths.

    Parameters
    ----------
    units
        "proper" or "comoving". It is recorded as "lengths".
    """
    names = ("current_redshift", "hubble_constant", "omega_matter", "omega_lambda")
    cosmology = {name: float(getattr(cat, name)) for name in names}
    return (cosmology if cat.cosmological_simulation else {}) | {"lengths": units}


def to_astropy(
    cat: CatalogDataset, units: str, rows: "RowIndex" = slice(None), is_for_file: bool = False
) -> "QTable":
    """Some halos as an astropy table with units. See `BoundHaloDataset.to_astropy`.

    Parameters
    ----------
    units
        "proper" or "comoving".
    rows
        The halos' rows.
    is_for_file
        In memory a comoving kpc is named "ckpc", which to astropy equals a kpc. That name marks it
        as comoving if the user hands it back. A table for a file gets "kpc", since astropy could
        not read "ckpc".
    """
    (values, named) = columns_of(cat, units, rows)
    table = optional("astropy.table")
    astropy_units = optional("astropy.units")
    unit = astropy_units.Unit
    little = optional("astropy.cosmology.units").littleh

    def parsed(text: str) -> "UnitBase":  # to astropy, "h" is an hour
        if text == "kpccm/h" and not is_for_file:
            return astropy_units.def_unit("ckpc", astropy_units.kpc) / little
        stem, per_h, power = text.replace("kpccm", "kpc").partition("/h")
        return unit(stem) / little ** int(power[2:] or 1) if per_h else unit(stem)

    return table.QTable(
        values,
        units={name: parsed(text) for name, text in named.items() if text},
        descriptions={name: field.description for name, field in cat._store.fields.items()},
        meta=facts_of(cat, units),
    )


def to_pandas(cat: CatalogDataset, units: str, rows: "RowIndex" = slice(None)) -> "DataFrame":
    """Some halos as a data frame, with their units in `attrs`. See `BoundHaloDataset.to_pandas`.

    Parameters
    ----------
    units
        "proper" or "comoving".
    rows
        The halos' rows.
    """
    columns = columns_of(cat, units, rows)
    frame = optional("pandas").DataFrame(columns.values)
    frame.attrs = {"units": columns.units} | facts_of(cat, units)
    return frame


def _heaviest(cat: CatalogDataset) -> list[list[str]]:
    """The cells of a summary's table: the headings, and a row for each of the heaviest hosts."""
    rows = np.flatnonzero(cat._store.column("depth") == 0)[:HEAVIEST]
    table = [[f"{name} ({FIELDS[name].unit})" if FIELDS[name].unit else name for name in _SHOWN]]
    for row in rows:
        values = (cat._store.column(name)[row] for name in _SHOWN)
        table.append(
            [f"{value:.4g}" if value.dtype.kind == "f" else str(value) for value in values]
        )
    return table


def _facts(cat: CatalogDataset) -> dict[str, str]:
    """What a summary says of the run, as a text for each label."""
    used = cat.finder_parameters
    facts = {
        "file": cat.filename,
        "snapshot": cat._source.path or "in memory",
        "box": " x ".join(f"{w:.6g}" for w in cat.domain_width.to_value(used["softening"][1]))
        + f" {used['softening'][1]}, {'periodic' if any(cat.periodicity) else 'open'}",
        "particle types": ", ".join(cat.member_types),
        "bound particles": f"{cat._store.member_count:,}"
        + (", saved" if cat._store.has_members else ""),
        "preset": used["preset"],
    }
    for name in ("linking_length", "softening", "smoothing_length"):
        facts[name.replace("_", " ")] = "{:.4g} {}".format(*used[name])
    if cat.cosmological_simulation:
        facts["cosmology"] = (
            f"Omega_m {cat.omega_matter:.4g}, Omega_Lambda {cat.omega_lambda:.4g}, h "
            f"{cat.hubble_constant:.4g}"
        )
    return facts


def summary_text(cat: CatalogDataset) -> str:
    """What `boundhalo info` prints."""
    table = _heaviest(cat)
    lines = [repr(cat)[1:-1], *(f"  {name:<17}{value}" for name, value in _facts(cat).items())]
    if len(table) > 1:
        lines += [
            "heaviest hosts:",
            *(
                "  ".join(cell.rjust(len(top)) for cell, top in zip(["", *row], ["", *table[0]]))
                for row in table
            ),
        ]
    return "\n".join(lines)


def _html_table(rows: Iterable[Iterable[str]]) -> str:
    cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def summary_html(cat: CatalogDataset) -> str:
    """A catalog's summary, as HTML for a notebook."""
    title = html.escape(repr(cat)[1:-1])
    return f"<p><b>{title}</b></p>{_html_table(_facts(cat).items())}{_html_table(_heaviest(cat))}"


def _text(value: ArrayLike) -> str:
    """A number or a vector as text, without its unit."""
    return ", ".join(
        f"{x:.4g}" if isinstance(x, float) else str(x) for x in np.ravel(value).tolist()
    )


def selection_html(cat: CatalogDataset, rows: np.ndarray, title: str) -> str:
    """An HTML table of some halos for a notebook, with their chief fields and the user's own.

    Parameters
    ----------
    rows
        The halos' rows. Of a long selection, only the first and last few are shown.
    """
    columns = {
        name: cat._column(name) for name in (*_SHOWN, "parent_identifier", *cat._own_names())
    }
    units = {name: str(getattr(values, "units", "")) for name, values in columns.items()}
    table = [[n if u in ("", "dimensionless") else f"{n} ({u})" for n, u in units.items()]]
    shown = rows if len(rows) <= 2 * HEAVIEST else np.append(rows[:HEAVIEST], rows[-HEAVIEST:])
    table += [[_text(values[row]) for values in columns.values()] for row in shown]
    if len(shown) < len(rows):
        table.insert(1 + HEAVIEST, ["…"] * len(columns))
    return f"<p><b>{html.escape(title)}</b></p>{_html_table(table)}"


def series_html(stores: list["Store"], title: str) -> str:
    """An HTML table for a notebook, with a row for each catalog of a series."""
    table = [["", "snapshot", "redshift", "halos"]]
    for k, store in enumerate(stores):
        header = store.header
        when = f"{round(header.redshift, 6) + 0:.4g}" if header.universe.cosmology else "none"
        table.append([str(k), header.name, when, store.census()])
    return f"<p><b>{html.escape(title)}</b></p>{_html_table(table)}"


def halo_html(cat: CatalogDataset, row: int, title: str) -> str:
    """HTML for a notebook: the chief fields of the halo in a row, and the rest folded away."""
    chief = list[Any]()
    rest = list[Any]()
    for name, field in cat._store.fields.items():
        value = cat._store.column(name)[row]
        cells = name, f"{value:.4g}" if value.dtype.kind == "f" else str(value), field.unit
        (chief if name in _CHIEF else rest).append(cells)
    for name in cat._own_names():
        values = cat._column(name)
        chief.append((name, _text(values[row]), str(getattr(values, "units", ""))))
    return (
        f"<p><b>{html.escape(title)}</b></p>{_html_table(chief)}"
        f"<details><summary>{len(rest)} more fields</summary>{_html_table(rest)}</details>"
    )
