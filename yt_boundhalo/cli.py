"""The `boundhalo` command."""

import argparse
import contextlib
import dataclasses
import glob
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import yt
from yt.data_objects.static_output import Dataset

from . import __version__, demo_series, load_catalog, load_catalogs
from .base.errors import InputError, in_shell
from .base.spellings import british, listed, quantity_of, unit_of
from .export.consistent_trees import check_name, export_trees
from .export.tables import summary_text
from .history.folders import tree_path
from .parallel.launch import start_mpi
from .parallel.world import World
from .parameters import CHOICES, COSMOLOGY_KEYS, PRESETS, Parameters, describe
from .snapshot.opening.loading import expand
from .snapshot.options import load_with_options
from .yt_bridge.datasets import load_with

if TYPE_CHECKING:
    from .interface.dataset import BoundHaloDataset
    from .interface.series import Catalogs

_LENGTHS = ("linking_length", "softening", "smoothing_length")  # parameters that may have a unit
_SEPARATE = ("cosmology", "output_dir")  # parameters whose options `_parser` writes out itself
# The parameters that --help lists first, as "common options".
_COMMON = (
    "track",
    "save_particles",
    "min_particles",
    "overdensity",
    "softening",
    "particle_type",
    "apertures",
    "threads",
    "name",
    "preset",
)
# How --help shows the values of these parameters. With "...", the option may be repeated.
_WORDS = {
    "particle_type": "TYPE,...",
    "species": "TYPE=SPECIES,...",
    "apertures": "LENGTH,...",
    "overdensity": "{paper,vir,200c,200m,500c,none}",
}
_NUMBER_LISTS = ("--bounding-box", "--cosmology", "--velocity-cuts")  # these take several numbers


class _UsageError(Exception):
    """A mistake in the command's words."""


class _Parser(argparse.ArgumentParser):
    """A parser that raises its errors, so that `main` can print them once for all ranks."""

    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message} (see {self.prog} --help)")


def _unit(text: str) -> tuple[float, str]:
    """Parse a unit such as "1e10 Msun/h" into a number and a unit. The number is 1 if left out."""
    unit = quantity_of(text)
    if isinstance(unit, float):
        raise argparse.ArgumentTypeError(f'write a unit, as in "1 kpc", not {text!r}')
    return unit if isinstance(unit, tuple) else (1.0, unit_of(text))


def _redshifts(text: str) -> float | list[float]:
    """Parse one number, or a list of numbers with commas between them."""
    try:
        numbers = [float(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write numbers, as in 2,1,0, not {text!r}") from None
    return numbers if len(numbers) > 1 else numbers[0]


def _plain_words(words: Sequence[str]) -> list[str]:
    """Respell a command's words into the forms that the parser accepts.

    Flags get British spelling, and hyphens for underscores. The numbers after a flag of
    `_NUMBER_LISTS` become a word each, without exponents, since argparse would take "-1e3" for a
    flag.
    """
    plain: list[str] = []
    for word in words:
        flag, equals, value = word.partition("=")
        if word.startswith("--"):
            flag = british(flag).replace("_", "-")
            if flag not in _NUMBER_LISTS or not equals:
                plain.append(flag + equals + value)
                continue
            plain.append(flag)
            word = value
        last = next((earlier for earlier in reversed(plain) if earlier.startswith("--")), "")
        numbers = [quantity_of(item) for item in listed(word)]
        if last in _NUMBER_LISTS and numbers and all(isinstance(x, float) for x in numbers):
            plain += [np.format_float_positional(x, trim="0") for x in numbers]
        else:
            plain.append(word)
    return plain


def _help(name: str) -> str:
    """The text that --help shows for a parameter: its meaning and its default."""
    kind, text = describe()[name]
    default = getattr(Parameters(), name)
    if name in PRESETS["default"]:
        text += f" Default: {default}; {PRESETS['paper'][name]} with --preset paper."
    elif default is not None:
        text += f" Default: {kind.partition('default ')[2].strip(chr(34)) or default}."
    elif "default" not in text:
        text += " Default: from the snapshot."
    return text.replace("`", "").replace("%", "%%")


def _add_finder_options(group: Any, names: Sequence[str]) -> None:
    """Add an option to the `group` for each named field of `Parameters`.

    What an option accepts follows from the text of the field's annotation. An option that the user
    leaves out is absent from the parsed arguments, so that `Parameters` supplies the default.
    """
    hints = {field.name: str(field.type) for field in dataclasses.fields(Parameters)}
    for name in names:
        hint = hints[name]
        options = dict[str, Any]()
        if name in _LENGTHS:
            options = {"metavar": "LENGTH"}
        elif name in _WORDS:
            options = {"metavar": _WORDS[name]} | (
                {"action": "append"} if "..." in _WORDS[name] else {}
            )
        elif name in CHOICES:
            options = {"metavar": "{" + ",".join(CHOICES[name]) + "}"}
        elif "bool" in hint:
            options = {"action": argparse.BooleanOptionalAction}
        elif "tuple" in hint:
            options = {"type": float, "nargs": 2, "metavar": "X"}
        else:
            kind = int if "int" in hint else float if "float" in hint else str
            options = {"type": kind, "metavar": {int: "N", float: "X", str: "NAME"}[kind]}
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, help=_help(name), default=argparse.SUPPRESS, **options)


def _parser() -> argparse.ArgumentParser:
    """The parser of the command and all its subcommands."""
    parser = _Parser(prog="boundhalo", description="Find bound halos and subhalos in a simulation.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run",
        help="find the halos of one or more snapshots",
        usage="boundhalo run SNAPSHOT [SNAPSHOT ...] [options]",
    )
    run.add_argument(
        "snapshots",
        nargs="+",
        metavar="SNAPSHOT",
        help="any that yt loads; several, or a pattern, make a series",
    )
    run.add_argument(
        "-o",
        "--output-dir",
        default=Parameters.output_dir,
        metavar="DIR",
        help="default: %(default)s",
    )
    common = run.add_argument_group(
        "common options", 'Give a length its unit: 5kpc, or "7 ckpc/h".'
    )
    _add_finder_options(common, _COMMON)
    load = run.add_argument_group("loading", "For what the snapshot does not record.")
    for name, example in (("length", "1 Mpccm/h"), ("mass", "1e10 Msun/h"), ("velocity", "1 km/s")):
        load.add_argument(f"--{name}-unit", type=_unit, metavar="UNIT", help=f'such as "{example}"')
    load.add_argument("--cosmology", type=float, nargs=3, metavar=("OMEGA_M", "OMEGA_LAMBDA", "H"))
    load.add_argument(
        "--redshift",
        type=_redshifts,
        metavar="Z,...",
        help="with --cosmology, unless the file has its own; one for each snapshot",
    )
    load.add_argument(
        "--bounding-box",
        type=float,
        nargs=6,
        metavar=("X0", "X1", "Y0", "Y1", "Z0", "Z1"),
        help="in code units",
    )
    rest = [name for name in describe() if name not in (*_COMMON, *_SEPARATE)]
    _add_finder_options(run.add_argument_group("the method"), rest)
    info = commands.add_parser("info", help="describe a catalog")
    info.add_argument("catalog", metavar="CATALOG")
    trees = commands.add_parser("trees", help="link the catalogs of a series into merger trees")
    trees.add_argument(
        "folder", metavar="DIR", help="holds the catalogs, tracked or not; or a pattern in quotes"
    )
    export = commands.add_parser(
        "export", help="write a catalog's halos as a table, or a series' trees"
    )
    export.add_argument("catalog", metavar="CATALOG", help="or the folder of a series")
    export.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="ends in .csv, .ecsv, .fits, or .list for Rockstar's columns; for a folder, in .dat "
        "for consistent-trees' format",
    )
    export.add_argument(
        "--units",
        choices=["proper", "comoving"],
        help="kpc and Msun, or comoving kpc/h and Msun/h. Default: proper, but comoving in a .list",
    )
    explore = commands.add_parser("explore", help="make an interactive page of a catalog")
    explore.add_argument("catalog", metavar="CATALOG", help="or the folder of a series")
    explore.add_argument("-o", "--output", metavar="PAGE.html", help="default: beside the catalog")
    explore.add_argument("--snapshot", help="where the snapshot is now, if it moved")
    explore.add_argument("--max-hosts", type=int, metavar="N", help="default: as many as fit")
    demo = commands.add_parser(
        "demo", help="track a shipped cluster; make a picture, trees and a page"
    )
    demo.add_argument(
        "-o", "--output-dir", default="boundhalo_demo", metavar="DIR", help="default: %(default)s"
    )
    for command in (run, info, trees, export, explore, demo):
        command.add_argument("-q", "--quiet", action="store_true", help="print no progress")
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _run(args: argparse.Namespace) -> str:
    """Find the halos of the snapshots. Return one catalog's summary, or a series' paths."""
    given: dict[str, Any] = {
        f.name: getattr(args, f.name) for f in dataclasses.fields(Parameters) if f.name in args
    }
    given |= {name: ",".join(given[name]) for name in ("species", "apertures") if name in given}
    if args.redshift is not None and not args.cosmology:
        raise InputError("--redshift needs --cosmology OMEGA_M OMEGA_LAMBDA H too.")
    cosmology = args.cosmology and dict(zip(COSMOLOGY_KEYS, [*args.cosmology, args.redshift]))
    given["cosmology"] = cosmology
    Parameters(**given)  # fail before any loading
    units = {
        name: unit
        for name in ("length", "mass", "velocity")
        if (unit := getattr(args, f"{name}_unit"))
    }
    paths = expand(args.snapshots)
    redshifts = dict(zip(paths, args.redshift)) if isinstance(args.redshift, list) else {}

    def load(path: str) -> tuple[Dataset, dict[str, Any] | None]:
        """Load a snapshot. Also return the cosmology if yt could not take it, or else None."""
        own = cosmology | {"redshift": redshifts.get(path)} if redshifts else cosmology
        return load_with_options(path, units, own, args.bounding_box)

    with World.current().guard():  # before any rank can wait for the others inside yt
        first, untaken = load(paths[0])
    given["cosmology"] = untaken and cosmology
    if len(paths) == 1 and not given.get("track"):
        return summary_text(first.run_halo_finder("boundhalo", **given))
    series = yt.DatasetSeries(paths)
    load_with(series, lambda path: load(path)[0])  # each is loaded in its turn, and then let go
    catalogs = series.run_halo_finder("boundhalo", **given)
    return "\n".join(catalogs.outputs)


def _info(args: argparse.Namespace) -> str:
    """Return a catalog's summary."""
    return summary_text(load_catalog(args.catalog))


def _trees(args: argparse.Namespace) -> str:
    """Link a folder's catalogs, write their merger trees, and return a line that says where."""
    forest = load_catalogs(args.folder)._linked()
    if forest.refusal:
        raise InputError(
            f"The trees cannot be written to {forest.path}. Make room there, or copy the catalogs "
            "to a folder of your own."
        ) from forest.refusal
    links = forest.links
    return (
        f"{len(links.descendant):,} halos of {len(forest.catalogs)} catalogs make "
        f"{np.count_nonzero(links.descendant < 0):,} trees in {forest.path}"
    )


def _is_series(word: str) -> bool:
    """Whether a word names a folder of catalogs, or is a pattern that matches catalogs."""
    return os.path.isdir(word) or (glob.has_magic(word) and not os.path.exists(word))


def _export(args: argparse.Namespace) -> str:
    """Write a catalog's table or a series' trees, and return a line that says where."""
    if _is_series(args.catalog):
        path = check_name(args.output)
        if args.units == "proper":
            raise InputError("The format of consistent-trees is comoving. Leave out --units.")
        count = export_trees(load_catalogs(args.catalog)._linked(), path)
        return f"Wrote {count:,} trees to {path}, with forests.list and locations.dat"
    catalog = load_catalog(args.catalog)
    catalog.export(args.output, args.units)
    return f"Wrote {len(catalog):,} halos to {os.path.abspath(args.output)}"


def _explore(args: argparse.Namespace) -> str:
    """Write the explorer of a catalog or a series, and return a line that says where."""
    if _is_series(args.catalog):
        if args.snapshot:
            raise InputError("--snapshot is for one catalog, and this is a folder. Leave it out.")
        shown: BoundHaloDataset | Catalogs = load_catalogs(args.catalog)
        page = args.output or Path(shown.outputs[-1]).with_name("explorer.html")
    else:
        shown = load_catalog(args.catalog)
        if args.snapshot:
            shown.source = args.snapshot
        page = args.output or shown.filename.removesuffix(".0.h5") + ".html"
    shown.explore(page, max_hosts=args.max_hosts)
    return f"Open {os.path.abspath(page)} in a browser."


def _demo(args: argparse.Namespace) -> str:
    """Track the shipped series, draw it, and return a summary with the paths of the files made."""
    series = yt.DatasetSeries(demo_series(), unit_base={"length": (1.0, "Mpccm/h")})
    catalogs = series.run_halo_finder("boundhalo", track=True, output_dir=args.output_dir)
    catalog = catalogs[-1]
    folder = Path(catalog.filename).parent
    picture = folder / "heaviest_halo.png"
    page = folder / "explorer.html"
    catalog.halo(0).plot().save(str(picture))
    catalogs.explore(page)
    made = {
        "catalog": catalog.filename,
        "picture": picture,
        "trees": tree_path(catalogs.outputs),
        "explorer": page,
    }
    return f"{summary_text(catalog)}\n" + "".join(
        f"\n{name:<10}{path}" for name, path in made.items()
    )


def _is_shown(record: logging.LogRecord, quiet: bool) -> bool:
    """Whether to print a record of yt's log, which carries our messages too.

    Errors are always printed, and so are our warnings. Our progress is printed unless `quiet`. The
    rest of yt's log is about loading, and is hidden.
    """
    ours = str(record.msg).startswith("boundhalo")
    return record.levelno >= 40 or (ours and (not quiet or record.levelno >= 30))


# Each function does a subcommand's work, and returns the text to print.
_COMMANDS = {
    "run": _run,
    "info": _info,
    "trees": _trees,
    "export": _export,
    "explore": _explore,
    "demo": _demo,
}
_SERIAL = ("info", "export", "explore", "demo", "--help", "-h", "--version")  # these start no MPI


def _one_line(error: Exception) -> str:
    """An error's message on one line. An unexpected kind of error is named too."""
    message = str(error)
    if not isinstance(error, InputError | TypeError | OSError | _UsageError):
        message = f"{type(error).__name__}: {message} (--traceback shows where)"
    return " ".join(message.split())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `boundhalo` command. An error is printed as one line on standard error.

    Under MPI an error on any rank is raised on all, and the first rank prints it.

    Parameters
    ----------
    argv
        The words after the command's name. None takes them from `sys.argv`.

    Returns
    -------
    status
        0 for success, 1 after an error, and 130 after an interrupt. A mistake in the words raises
        `SystemExit` with the status 2 instead.
    """
    words = _plain_words(sys.argv[1:] if argv is None else argv)
    args = argparse.Namespace(quiet=False, traceback=False)
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True  # hides yt's progress bars
    yt.mylog.addFilter(lambda record: _is_shown(record, args.quiet))
    world = World()
    try:
        with in_shell():
            if words and words[0] not in _SERIAL:
                start_mpi()
                world = World.current()
            with world.guard():
                args = _parser().parse_args(words)
            with contextlib.suppress(ImportError):  # it teaches h5py other kinds of compression
                importlib.import_module("hdf5plugin")
            with world.guard():
                output = _COMMANDS[args.command](args)
    except KeyboardInterrupt:
        print("boundhalo: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        if args.traceback:
            raise
        if world.is_root:
            print("boundhalo: error:", _one_line(error), file=sys.stderr)
        if isinstance(error, _UsageError):
            raise SystemExit(2) from None
        return 1
    if world.is_root:
        print(output)
    return 0
