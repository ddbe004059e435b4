"""Mend yt's reading of the table in which RAMSES lists its sink particles.

yt needs pandas to read the table, fails with pandas 3, and gives every domain the whole table.
"""

from typing import TYPE_CHECKING

import numpy as np

from .mends import Method, wrap_method

if TYPE_CHECKING:
    from yt.frontends.ramses.data_structures import RAMSESDomainSubset
    from yt.frontends.ramses.particle_handlers import SinkParticleFileHandlerCsv

# yt's names for the table's columns, without "particle_". Any other column keeps its own name.
_NAMES = {
    "id": "identifier",
    "msink": "mass",
    "tform": "formation_time",
    "acc_rate": "accretion_rate",
    "del_mass": "delta_mass",
    "cs**2": "sound_speed",
    "mbh": "mass_bh",
    "rsink_star": "radius_star",
    **{x: f"position_{x}" for x in "xyz"},
    **{f"v{x}": f"velocity_{x}" for x in "xyz"},
    **{f"l{x}": f"angular_momentum_{x}" for x in "xyz"},
    **{f"v{x}_gas": f"velocity_{x}_gas" for x in "xyz"},
}


def _table(handler: "SinkParticleFileHandlerCsv") -> dict[tuple[str, str], np.ndarray]:
    """The table's columns, by yt's fields. The file's first two lines are names and units."""
    with open(handler.fname, encoding="latin-1") as stream:
        lines = [line for line in stream if line.strip()]
    names = [word.strip(" #\n") for word in lines[0].split(",")]
    rows = np.array([line.split(",") for line in lines[2:]], float).reshape(-1, len(names))
    return {(handler.ptype, f"particle_{_NAMES.get(n, n)}"): x for n, x in zip(names, rows.T)}


def _read_header(with_pandas: Method, handler: "SinkParticleFileHandlerCsv") -> None:
    """Tell a handler its fields, and how many sinks its domain has. `with_pandas` is yt's way."""
    if not handler.exists:
        return with_pandas(handler)
    table = _table(handler)
    handler._field_offsets = {field: column for column, field in enumerate(table)}
    handler._field_types = dict.fromkeys(table, "d")
    handler._local_particle_count = len(_in_domain(handler, table))
    return None


def _in_domain(
    handler: "SinkParticleFileHandlerCsv", table: dict[tuple[str, str], np.ndarray]
) -> np.ndarray:
    """The rows of the sinks that belong to a handler's domain, by RAMSES's Hilbert curve."""
    from yt.frontends.ramses.hilbert import hilbert3d

    ds = handler.ds
    pos = [table[handler.ptype, f"particle_position_{x}"] / ds["boxlen"] for x in "xyz"]
    edges = ds.hilbert_indices
    if len(edges) < 2 or len(pos[0]) == 0:
        return np.arange(len(pos[0]) if handler.domain_id == 1 else 0)
    level = min(int(ds["levelmax"]), 20)  # so that a key fits in 64 bits
    cells = np.clip(np.column_stack(pos) * 2**level, 0, 2**level - 1).astype(np.int64)
    keys = (hilbert3d(cells, level) + 0.5) / 8.0**level * max(high for _, high in edges.values())
    low, high = edges[handler.domain_id]
    return np.flatnonzero((low <= keys) & (keys < high))


def _read(
    with_pandas: Method,
    handler: "SinkParticleFileHandlerCsv",
    subset: "RAMSESDomainSubset",
    fields: list[tuple[str, str]],
    count: int,
) -> dict[tuple[str, str], np.ndarray]:
    """Read some fields of the sinks in a handler's domain, with positions as shares of the box."""
    table = _table(handler)
    rows = _in_domain(handler, table)
    values = {field: table[field][rows] for field in fields}
    for field in fields:
        if field[1].startswith("particle_position"):
            values[field] /= handler.ds["boxlen"]
        handler.handle_field(field, values)
    return values


def mend_ramses_sinks() -> None:
    """Give each sink to the one domain in which it lies."""
    handler = "yt.frontends.ramses.particle_handlers", "SinkParticleFileHandlerCsv"
    wrap_method(*handler, "read_header", _read_header)
    wrap_method(*handler, "reader", _read)
