"""Rewrite what the manual takes from the code and the recipes: ``python docs/generate.py``."""

import inspect
import re
from pathlib import Path

import yt_boundhalo
from yt_boundhalo import mass_functions, mocks, plugin
from yt_boundhalo.catalog.fields import FIELDS, MEMBER_FIELDS
from yt_boundhalo.history.tree_fields import BRANCH_FIELDS, NODE_FIELDS
from yt_boundhalo.interface.selection import Halos
from yt_boundhalo.interface.selection_data import SelectionData
from yt_boundhalo.interface.series import Catalogs
from yt_boundhalo.parameters import PRESETS, describe

DOCS = Path(__file__).resolve().parent
WALKTHROUGHS = sorted((DOCS / "walkthroughs").glob("*.md"))
# A walkthrough asks for a cell of a recipe with a comment, as in <!-- zoom.py: Check -->.
EXCERPT = r"<!-- (?P<recipe>\w+\.py): (?P<cell>\w+) -->\n"
# The parameters by who needs them. Those that are not named here are the paper's inner ones.
KINDS = {
    "Those that people change": [
        "track",
        "output_dir",
        "name",
        "save_particles",
        "min_particles",
        "overdensity",
        "apertures",
        "particle_type",
        "threads",
        "memory",
        "scratch_dir",
        "preset",
    ],
    "Those that correct a snapshot": [
        "softening",
        "species",
        "cosmology",
        "periodic",
        "check_units",
        "check_memory",
    ],
    "Our departures from the paper": list(PRESETS["paper"]),
}
MARK = "<!-- The rest of this page is written by docs/generate.py. -->\n"
INHERITED = {
    "bounds",
    "add_field",
    "add_particle_union",
    "create_field_info",
    "halos_field_list",
    "halos_derived_field_list",
}


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines).replace("``", "`")


def _fields(table):
    rows = [
        [
            f"`{re.sub('_x$', '_{x,y,z}', name)}`",
            f"`{field.unit}`" if field.unit else "",
            field.description,
        ]
        for name, field in table.items()
        if not name.endswith(("_y", "_z"))
    ]
    return _table(["field", "unit", "meaning"], rows)


def _markdown(docstring):
    """Turn a numpy docstring's sections into lists."""
    text, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(docstring))
    for title, body in zip(sections[::2], sections[1::2]):
        if title == "Examples":
            code = re.sub(
                r"^(>>>|\.\.\.) ", "", body.partition("\n\nOther Parameters")[0], flags=re.M
            )
            text += f"\n\n```py\n{code}\n```"
            continue
        text += f"\n\n{title}:\n"
        for head, meaning in re.findall(r"^(\S.*)\n?((?: {4}.*\n?)*)", body, re.M):
            name, _, kind = head.partition(" : ")
            text += (
                f"\n- `{name}`{f' ({kind})' if kind else ''}. {' '.join(meaning.split())}".rstrip()
            )
    return re.sub(r"(?<!`)``(?!`)", "`", text)


def _entry(name, thing, level="###"):
    call = ""
    if callable(thing) and not (
        inspect.isclass(thing) and thing.__name__ in ("BoundHaloDataset", "Halo", "InputError")
    ):
        plain = [
            p.replace(annotation=p.empty)
            for p in inspect.signature(thing).parameters.values()
            if p.name != "self"
        ]
        call = str(inspect.Signature(plain))
    text = (
        f"{level} `{name}`\n\n"
        + (f"`{name}{call}`\n\n" if call else "")
        + f"{_markdown(thing.__doc__)}\n\n"
    )
    ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("yt_boundhalo")]
    for member, value in (item for cls in ours[::-1] for item in vars(cls).items()):
        public = not member.startswith("_") and member not in INHERITED
        if public and (inspect.isfunction(value) or isinstance(value, property)):
            text += _entry(f"{name.rpartition('.')[2]}.{member}", value, "####")
    return text


def _api():
    text = "## Added to yt\n\n" + _entry("ds.run_halo_finder", plugin.run_halo_finder)
    text += _entry("plot.annotate_boundhalos", plugin.BoundHaloCallback)
    text += _entry("catalogs.trees", Catalogs.trees)
    text += _entry("catalogs.explore", Catalogs.explore)
    text += _entry("selection", Halos).replace("`selection(catalog, rows)`\n\n", "")
    text += re.sub(r"`data\(catalog.*\n\n", "", _entry("data", SelectionData))
    for module in (yt_boundhalo, mass_functions, mocks):
        text += f"## `{module.__name__}`\n\n"
        for name in module.__all__:
            if name == "Parameters":
                about = inspect.getdoc(module.Parameters).partition("\n\nParameters\n")[0]
                text += f"### `Parameters`\n\n{_markdown(about)}\n\n"
                text += "Its fields are the [parameters](parameters.md).\n\n"
            elif name != "__version__":
                text += _entry(name, getattr(module, name))
    return text.rstrip() + "\n"


def _parameters():
    rows = {name: [f"`{name}`", kind, text] for name, (kind, text) in describe().items()}
    tables = {title: [rows.pop(name) for name in names] for title, names in KINDS.items()}
    tables["The paper's inner ones"] = list(rows.values())
    header = ["parameter", "type", "meaning"]
    return "\n".join(f"## {title}\n\n{_table(header, some)}" for title, some in tables.items())


def cells_of(recipe):
    """The parts of a recipe by their titles. Each begins at a line such as ``# %% Draw``."""
    text = (DOCS.parent / "recipes" / recipe).read_text("utf-8")
    start, *rest = re.split(r"^# %% (\w+)\n", text, flags=re.M)
    return {"": start} | dict(zip(rest[::2], rest[1::2]))


def _with_excerpts(page):
    def excerpt(found):
        return f"{found[1]}{cells_of(found['recipe'])[found['cell']].strip()}\n```"

    return re.sub(
        rf"({EXCERPT}```py\n).*?^```", excerpt, page.read_text("utf-8"), flags=re.M | re.S
    )


def pages():
    """The whole text of each page that has a generated part."""
    generated = {
        "fields.md": f"## Halos\n\n{_fields(FIELDS)}\n## Members\n\n{_fields(MEMBER_FIELDS)}",
        "parameters.md": _parameters(),
        "trees.md": _fields(NODE_FIELDS | BRANCH_FIELDS),
        "api.md": _api(),
    }
    paths = {DOCS / name: text for name, text in generated.items()}
    return {page: _with_excerpts(page) for page in WALKTHROUGHS} | {
        path: path.read_text("utf-8").partition(MARK)[0] + f"{MARK}\n{text}"
        for path, text in paths.items()
    }


if __name__ == "__main__":
    for page, whole in pages().items():
        page.write_text(whole, "utf-8")
