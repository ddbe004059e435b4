"""Every private piece of yt, ytree, numba and h5py that the package leans on, and what for."""

import ast
import contextlib
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

import yt_boundhalo

# Each class or module of theirs, and our reason for using these names of it.
PIECES = {
    "yt.data_objects.static_output:ParticleDataset": {
        "what any frontend fills in, for the catalog and the corrected view": """
            _field_info_class _index_class _instantiated _is_valid _parse_parameter_file
            _periodicity _set_code_unit_attributes _setup_classes _skip_cache""",
        "how a dataset was loaded": "_force_periodicity _unit_system_name",
        "whether the index is built, which asking for it would do": "_instantiated_index",
        "quicker units for the datasets that we load": "_create_unit_registry",
        "saying why a catalog lacks a field": "_get_field_info",
    },
    "yt.geometry.particle_geometry_handler:ParticleIndex": {
        "the catalog's index": "_detect_output_fields _initialize_index _setup_filenames",
        "a view that maps its files late": "_initialize_frontend_specific _setup_geometry",
        "reading a piece, and cuts of a halo's container": """
            _chunk_io _identify_base_chunk _read_fluid_fields _read_particle_fields
            _split_fields""",
    },
    "yt.fields.field_info_container:FieldInfoContainer": {
        "fields that are not tried": "_set_linear_fields _show_field_errors",
    },
    "yt.fields.derived_field:DerivedField": {
        "whose a field is": "_function _inherited_particle_filter",
    },
    "yt.frontends.ramses.data_structures:RAMSESDomainSubset": {"ghost zones": "_base_grid"},
    "yt.frontends.gadget.io:IOHandlerGadgetHDF5": {
        "what any reader fills in, for the catalog": """
            _count_particles _dataset_type _identify_fields _read_particle_coords
            _read_particle_data_file _sorted_chunk_iterator""",
        "the shape of an empty field": "_vector_fields",
    },
    "yt.frontends.gadget.data_structures:GadgetHDF5Dataset": {
        "how a dataset was loaded": "_domain_override _sph_ptypes _unit_base",
    },
    "yt.frontends.tipsy.data_structures:TipsyDataset": {
        "how a dataset was loaded": "_cosmology_parameters _param_file",
    },
    "yt.frontends.tipsy.io:IOHandlerTipsyBinary": {
        "files longer than a chunk": """
            _aux_pdtypes _calculate_particle_offsets_aux _create_dtypes _update_domain""",
    },
    "yt.frontends.ramses.particle_handlers:SinkParticleFileHandlerCsv": {
        "the table of sinks": "_field_offsets _field_types _local_particle_count",
    },
    "yt.frontends.swift.data_structures:SwiftDataset": {"NumPy 2.4": "_get_info_attributes"},
    "yt.data_objects.selection_objects.spheroids:YTSphere": {
        "what kind of container a source is": "_data_source _dimensionality _spatial _type_name",
        "a container of addresses": """
            _chunk_info _chunked_read _current_chunk _current_particle_type _determine_fields
            _generate_field _generate_fields _grids _selector _skip_add""",
        "a field that reads others one at a time": "_locked",
    },
    "yt.visualization.plot_modifications:PlotCallback": {
        "what any plot callback uses": """
            _axes _physical_bounds _plot_bounds _supported_geometries _swap_axes""",
    },
    "yt.visualization.plot_window:PWViewerMPL": {
        "colours by membership": "_callbacks",
        "a portrait that is built once": "_plot_valid _set_font_properties _setup_plots",
        "plots of a dataset that has a length": "_initialize_dataset",
    },
    "yt:DatasetSeries": {"a series of paths with brackets": "_load"},
    "ytree.data_structures.arbor:Arbor": {
        "trees that keep their data and their arbor": "_generate_root_node _root_io",
    },
    "yt.loaders": {"the list of frontends": "_all"},
    "numba.core.cpu:CPUTargetOptions": {"kernels without reference counts": "_nrt"},
    "numba.core.options:DefaultOptions": {
        "helpers without wrappers": "no_cfunc_wrapper no_cpython_wrapper",
    },
    "numba.core.dispatcher:Dispatcher": {"our own cache": "_cache"},
    "numba.core.caching:FunctionCache": {
        "loading without the compiler": "_load_overload",
        "loading without the LLVM code": "_impl_class",
    },
    "numba.core.codegen:JITCodeLibrary": {
        "helpers without machine code": """
            _final_module _finalize_final_module _optimize_final_module""",
        "loading without the LLVM code": "_get_module_for_linking",
    },
    "numba.core.compiler_lock": {"forking while no thread compiles": "global_compiler_lock"},
    "h5py._objects": {"reading raw chunks on several threads": "phil"},
}
PYTHON = {"_fields", "_replace", "_asdict", "_exit"}


def names_in(owner):
    return set(" ".join(PIECES[owner].values()).split())


@pytest.mark.parametrize("owner", PIECES)
def test_each_piece_is_still_where_we_use_it(owner):
    """Some are set only on instances, so the source of the class and its bases is searched too."""
    thing = pkgutil.resolve_name(owner)
    theirs = set(dir(thing))
    for part in getattr(thing, "__mro__", [thing]):
        if names_in(owner) - theirs:
            with contextlib.suppress(TypeError, OSError):  # one that has no source
                theirs |= set(re.findall(r"\w+", inspect.getsource(part)))
    assert names_in(owner) - theirs == set()


def _resolved(module, node):
    """The object that a name such as ``yt.load`` stands for in one of our modules, or None."""
    if isinstance(node, ast.Name):
        return vars(module).get(node.id)
    owner = _resolved(module, node.value) if isinstance(node, ast.Attribute) else None
    return getattr(owner, node.attr, None) if owner is not None else None


def _is_theirs(thing):
    return str(getattr(thing, "__module__", "")).split(".")[0] in ("yt", "unyt", "ytree")


def _fits(function, call, bound):
    """Whether a call's arguments suit a function. A method's `bound` instance comes first."""
    try:
        signature = inspect.signature(function)
        given = [None] * (bound + sum(not isinstance(a, ast.Starred) for a in call.args))
        signature.bind_partial(*given, **{each.arg: None for each in call.keywords if each.arg})
    except TypeError:
        return False
    except ValueError:  # it is compiled, and has no signature
        pass
    return True


def our_modules():
    for found in pkgutil.walk_packages(yt_boundhalo.__path__, "yt_boundhalo."):
        yield importlib.import_module(found.name)


def test_our_calls_suit_their_signatures():
    """Of yt's functions and classes, and of the methods of its datasets and containers."""
    owners = {"ds": Dataset, "view": Dataset, "data": YTSelectionContainer}
    misfits, checked = [], 0
    for module in our_modules():
        for call in ast.walk(ast.parse(inspect.getsource(module))):
            if not isinstance(call, ast.Call):
                continue
            function, bound = _resolved(module, call.func), 0
            if isinstance(call.func, ast.Attribute) and function is None:
                owner = owners.get(ast.unparse(call.func.value).split(".")[-1])
                function, bound = inspect.getattr_static(owner, call.func.attr, None), 1
            if _is_theirs(function) and callable(function):
                checked += 1
                if not _fits(function, call, bound):
                    misfits.append(f"{module.__name__}: {ast.unparse(call)}")
    assert checked > 40
    assert misfits == []


def test_our_methods_take_what_those_that_they_override_take():
    misfits, checked = [], 0
    for module in our_modules():
        for cls in vars(module).values():
            if not (inspect.isclass(cls) and cls.__module__ == module.__name__):
                continue
            for name, ours in vars(cls).items():
                theirs = next((vars(c)[name] for c in cls.__mro__[1:] if name in vars(c)), None)
                if inspect.isfunction(ours) and inspect.isfunction(theirs) and _is_theirs(theirs):
                    parameters = inspect.signature(theirs).parameters.values()
                    needed = [p for p in parameters if p.default is p.empty and p.kind < 2]
                    checked += 1
                    try:
                        inspect.signature(ours).bind(*needed)
                    except TypeError:
                        misfits += [f"{cls.__name__}.{name}"] * (name != "__init__")
    assert checked > 15
    assert misfits == []


def test_each_piece_is_still_used():
    paths = Path(yt_boundhalo.__file__).parent.rglob("*.py")
    ours = {word for path in paths for word in re.findall(r"\w+", path.read_text("utf-8"))}
    assert set().union(*map(names_in, PIECES)) - ours == set()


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
    assert foreign - PYTHON - set().union(*map(names_in, PIECES)) == set()


def test_yts_private_names_are_used_in_one_folder():
    names = set().union(*(names_in(owner) for owner in PIECES if re.match(r"yt[.:]", owner)))
    for path in Path(yt_boundhalo.__file__).parent.rglob("*.py"):
        if "yt_bridge" not in path.parts:
            assert names & set(re.findall(r"\w+", path.read_text("utf-8"))) == set(), path
