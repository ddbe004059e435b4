"""Every private piece of yt and numba that the package leans on, and what for."""

import ast
import functools
import re
from pathlib import Path

import numba
import pytest
import yt

import yt_boundhalo

YT = {
    "what any frontend fills in, for the catalog and the corrected view": """
        _count_particles _dataset_type _detect_output_fields _field_info_class _identify_fields
        _index_class _initialize_index _instantiated _is_valid _parse_parameter_file _periodicity
        _read_particle_coords _read_particle_data_file _set_code_unit_attributes _setup_classes
        _setup_filenames _skip_cache _sorted_chunk_iterator _sph_ptypes""",
    "what any plot callback uses": """
        _axes _physical_bounds _plot_bounds _supported_geometries _swap_axes
        _type_name""",
    "how a dataset was loaded": """
        _cosmology_parameters _domain_override _force_periodicity _param_file _unit_base
        _unit_system_name""",
    "whether the index is built, which asking for it would do": "_instantiated_index",
    "what kind of container a source is": "_data_source _dimensionality _spatial",
    "IDs above 2^53, and a halo's own particles": """
        _chunk_io _identify_base_chunk _read_particle_fields _selector""",
    "saying why a catalog lacks a field": "_get_field_info",
    "plots of a dataset that has a length": "_initialize_dataset",
    "a series of paths with brackets": "_load",
    "the list of frontends, and SWIFT under NumPy 2.4": "_all _get_info_attributes",
}
NUMBA = {
    "kernels without reference counts": "_nrt",
    "a cache that loads kernels without the compiler": "_cache _load_overload",
    "helpers without wrappers or machine code": """
        no_cfunc_wrapper no_cpython_wrapper _final_module _finalize_final_module
        _optimize_final_module""",
}
PYTHON = {"_fields", "_replace", "_asdict"}


@functools.cache
def text_of(package):
    paths = Path(package.__file__).parent.rglob("*.py")
    return "\n".join(path.read_text("utf-8") for path in paths if "tests" not in path.parts[-4:])


@pytest.mark.parametrize(("package", "table"), [(yt, YT), (numba, NUMBA)], ids=["yt", "numba"])
def test_each_piece_is_still_there_and_still_used(package, table):
    theirs, ours = (set(re.findall(r"\w+", text_of(p))) for p in (package, yt_boundhalo))
    for name in " ".join(table.values()).split():
        assert (name in theirs, name in ours) == (True, True), name


def test_no_other_piece_is_used():
    """A private attribute that we read and never define is somebody else's."""
    read, defined = set(), set()
    for path in Path(yt_boundhalo.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute):
                (read if isinstance(node.ctx, ast.Load) else defined).add(node.attr)
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined.add(node.id)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                read.add(getattr(node.args[1], "value", ""))
    foreign = {name for name in read - defined if re.fullmatch(r"_[a-z]\w*", str(name))}
    assert foreign - PYTHON - set(" ".join((YT | NUMBA).values()).split()) == set()
