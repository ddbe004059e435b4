"""Rewrite the generated part of the reference pages from the code: ``python docs/generate.py``."""

import inspect
import re
from pathlib import Path

import yt_boundhalo
from yt_boundhalo import mass_functions, mocks, plugin
from yt_boundhalo.catalog.fields import FIELDS, MEMBER_FIELDS
from yt_boundhalo.history.branches import BRANCH_FIELDS
from yt_boundhalo.history.nodes import NODE_FIELDS
from yt_boundhalo.interface.selection import Halos
from yt_boundhalo.interface.series import Catalogs
from yt_boundhalo.parameters import describe

MARK = "<!-- The rest of this page is written by docs/generate.py. -->\n"
INHERITED = {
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
        text += f"\n\n{title}:\n"
        for head, meaning in re.findall(r"^(\S.*)\n?((?: {4}.*\n?)*)", body, re.M):
            name, _, kind = head.partition(" : ")
            text += (
                f"\n- `{name}`{f' ({kind})' if kind else ''}. {' '.join(meaning.split())}".rstrip()
            )
    return text.replace("``", "`")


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
    for module in (yt_boundhalo, mass_functions, mocks):
        text += f"## `{module.__name__}`\n\n"
        for name in module.__all__:
            if name == "Parameters":
                text += "### `Parameters`\n\nA frozen class of the [parameters](parameters.md).\n\n"
            elif name != "__version__":
                text += _entry(name, getattr(module, name))
    return text.rstrip() + "\n"


def pages():
    """The whole text of each page that has a generated part."""
    parameters = [[f"`{name}`", kind, text] for name, (kind, text) in describe().items()]
    generated = {
        "fields.md": f"## Halos\n\n{_fields(FIELDS)}\n## Members\n\n{_fields(MEMBER_FIELDS)}",
        "parameters.md": "## Reference\n\n" + _table(["parameter", "type", "meaning"], parameters),
        "trees.md": _fields(NODE_FIELDS | BRANCH_FIELDS),
        "api.md": _api(),
    }
    paths = {Path(__file__).with_name(name): text for name, text in generated.items()}
    return {
        path: path.read_text("utf-8").partition(MARK)[0] + f"{MARK}\n{text}"
        for path, text in paths.items()
    }


if __name__ == "__main__":
    for page, whole in pages().items():
        page.write_text(whole, "utf-8")
