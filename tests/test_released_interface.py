"""What each release offered. These lists only grow: a program written against them must run."""

import dataclasses
import inspect

import pytest

import yt_boundhalo
from yt_boundhalo import cli, mass_functions, mocks, plugin
from yt_boundhalo.catalog.fields import FIELDS, MEMBER_FIELDS
from yt_boundhalo.interface import selection, selection_data, series

# Release 1.0.0.
CALLS = {
    ".BoundHaloDataset": None,
    ".BoundHaloDataset.add_field": "self args kwargs",
    ".BoundHaloDataset.add_particle_union": "self union",
    ".BoundHaloDataset.create_field_info": "self",
    ".BoundHaloDataset.finder_parameters": None,
    ".BoundHaloDataset.member_types": None,
    ".BoundHaloDataset.source": None,
    ".BoundHaloDataset.halos_field_list": None,
    ".BoundHaloDataset.halos_derived_field_list": None,
    ".BoundHaloDataset.to_astropy": "self",
    ".BoundHaloDataset.to_pandas": "self",
    ".BoundHaloDataset.labels": "self particle_type data",
    ".BoundHaloDataset.explore": "self path * max_hosts",
    ".BoundHaloDataset.halo": "self ptype particle_identifier",
    ".BoundHaloDataset.subhalos_after": "self stage",
    ".BoundHaloDataset.families": "self",
    ".BoundHaloFinder": "source parameters",
    ".BoundHaloFinder.run": "self",
    ".Halo": "catalog row",
    ".Halo.mass": None,
    ".Halo.radius": None,
    ".Halo.position": None,
    ".Halo.velocity": None,
    ".Halo.particle_number": None,
    ".Halo.parent": None,
    ".Halo.host": None,
    ".Halo.descendants": None,
    ".Halo.children": None,
    ".Halo.member_ids": None,
    ".Halo.member_types": None,
    ".Halo.data": "self * subhalos",
    ".Halo.profile": "self bins * subhalos",
    ".Halo.plot": "self axis * width",
    ".InputError": None,
    ".Parameters": None,
    ".__version__": None,
    ".demo_snapshot": "",
    ".load_catalog": "path",
    "mass_functions.SchechterFit": "normalisation alpha mass alpha_error",
    "mass_functions.cumulative_mass_function": "masses * volume",
    "mass_functions.fit_power_law": "masses * minimum",
    "mass_functions.fit_schechter": "masses * minimum volume",
    "mass_functions.mass_function": "masses bins * volume",
    "mocks.MockHalo": "particles scale_radius truncation_radius position velocity heat",
    "mocks.MockHalo.enclosed": "self radius",
    "mocks.write_mock": "path halos * particle_mass softening cosmological seed",
    "plugin.run_halo_finder": "self finder parameters",
    "plugin.BoundHaloCallback": "catalog * min_mass max_mass host radius_field colors circle_args",
}
PARAMETERS = {
    "particle_type": None,
    "linking_length": 0.2,
    "softening": None,
    "f_sub": 5.0,
    "smoothing_length": None,
    "min_particles": 30,
    "overdensity": "paper",
    "preset": "default",
    "first_pass": "fof",
    "min_group_particles": 10,
    "density_neighbours": 16,
    "velocity_neighbours": 100,
    "velocity_cuts": (8.0, 6.0),
    "unbind_fraction": 0.3333333333333333,
    "hyper_rounds": 3,
    "nesting": None,
    "frame": None,
    "tidal_recapture": None,
    "velocity_seeds": None,
    "unbind_all_below": None,
    "periodic": None,
    "cosmology": None,
    "check_units": True,
    "threads": None,
    "output_dir": "boundhalo_catalogs",
    "name": None,
    "save_particles": False,
}
FLAGS = {
    "run": """-h --help -o --output-dir --length-unit --mass-unit --velocity-unit
        --cosmology --redshift --bounding-box --particle-type --linking-length --softening
        --f-sub --smoothing-length --min-particles --overdensity --preset --first-pass
        --min-group-particles --density-neighbours --velocity-neighbours --velocity-cuts
        --unbind-fraction --hyper-rounds --nesting --frame --tidal-recapture
        --no-tidal-recapture --velocity-seeds --no-velocity-seeds --unbind-all-below --periodic
        --no-periodic --check-units --no-check-units --threads --name --save-particles
        --no-save-particles -q --quiet --traceback""",
    "info": """-h --help -q --quiet --traceback""",
    "explore": """-h --help -o --output --snapshot --max-hosts -q --quiet --traceback""",
    "demo": """-h --help -o --output-dir -q --quiet --traceback""",
}
HALO_FIELDS = {
    "": """particle_identifier parent_identifier host_identifier depth
        subhalo_count cut_from_identifier family_identifier fof_group particle_number
        particle_index_start most_bound_id most_bound_type subhalo_mass_fraction contamination
        spin_bullock spin_peebles concentration b_to_a c_to_a major_axis_x major_axis_y
        major_axis_z intermediate_axis_x intermediate_axis_y intermediate_axis_z minor_axis_x
        minor_axis_y minor_axis_z""",
    "code_length": """particle_position_x particle_position_y particle_position_z""",
    "km/s": """particle_velocity_x particle_velocity_y particle_velocity_z vmax
        velocity_dispersion""",
    "Msun": """particle_mass own_mass dark_mass gas_mass stellar_mass
        black_hole_mass mvir m200c m200m m500c""",
    "kpc": """virial_radius half_mass_radius outer_radius tidal_radius
        host_distance centre_offset vmax_radius rvir r200c r200m r500c""",
    "Msun*km**2/s**2": """kinetic_energy thermal_energy potential_energy""",
    "Msun*kpc*km/s": """angular_momentum_x angular_momentum_y angular_momentum_z""",
}
MEMBERS = {
    "code_length": """particle_position_x particle_position_y particle_position_z""",
    "km/s": """particle_velocity_x particle_velocity_y particle_velocity_z""",
    "Msun": """particle_mass""",
    "": """particle_index particle_type halo_identifier""",
    "km**2/s**2": """binding_energy""",
    "Msun/kpc**3": """density""",
    "kpc": """smoothing_length""",
}

# What release 1.1.0 added or widened.
CALLS_1_1 = {
    ".BoundHaloDataset.match": "self other",
    ".BoundHaloDataset.hosts": None,
    ".BoundHaloDataset.subhalos": None,
    ".BoundHaloDataset.to_astropy": "self units",
    ".BoundHaloDataset.to_pandas": "self units",
    ".BoundHaloDataset.export": "self path units",
    ".BoundHaloDataset.profiles": "self halos bins * scale species bound",
    ".Halo.progenitors": None,
    ".Halo.descendant": None,
    ".Halo.history": "self",
    ".Halo.all_member_ids": None,
    ".Halo.profile": "self bins * subhalos species bound radius",
    ".Halo.plot": "self axis * width species north_vector marks labels",
    ".demo_series": "",
    "plugin.BoundHaloCallback": """catalog * min_mass max_mass host max_count labels radius_field
        colors circle_args""",
    "series.Catalogs": None,
    "series.Catalogs.trees": "self",
    "series.Catalogs.explore": "self path * max_hosts",
}
PARAMETERS |= {
    "track": False,
    "species": None,
    "apertures": ((30.0, "kpc"), (50.0, "kpc")),
    "min_significance": None,
}
FLAGS_1_1 = {
    "run": """--track --no-track --apertures --species --min-significance""",
    "trees": """-h --help -q --quiet --traceback""",
    "export": """-h --help -o --output --units -q --quiet --traceback""",
}
HALO_FIELDS_1_1 = {  # by unit, and by what a run must have
    ("km/s", ""): """core_velocity_x core_velocity_y core_velocity_z""",
    ("", ""): """virial_ratio c200c track_identifier enclosing_identifier""",
    ("kpc", ""): """scale_radius""",
    ("", "baryons"): """own_dark_number own_gas_number own_stellar_number
        own_black_hole_number""",
    ("Msun", "baryons"): """own_dark_mass own_gas_mass own_stellar_mass own_black_hole_mass
        stellar_mass_<aperture> gas_mass_<aperture>""",
    ("kpc", "baryons"): """stellar_half_mass_radius""",
    ("km/s", "baryons"): """stellar_velocity_dispersion""",
    ("Msun*kpc*km/s", "baryons"): """stellar_angular_momentum_x stellar_angular_momentum_y
        stellar_angular_momentum_z""",
    ("Msun/yr", "star formation"): """star_formation_rate""",
}

# What release 1.2.0 added or widened.
CALLS_1_2 = {
    ".load_catalogs": "folder",
    ".BoundHaloDataset.distinct_hosts": None,
    ".BoundHaloDataset.attach": "self ds",
    ".Halo.neighbours": "self radius",
    ".Halo.at": "self catalog",
    ".Halo.orbit": "self",
    ".Halo.mergers": "self",
    ".Halo.plot_tree": "self",
    ".Halo.data": "self * subhalos at radius",
    ".Halo.plot": "self axis * width species north_vector marks labels bound color_by",
    "selection.Halos.hosts": None,
    "selection.Halos.subhalos": None,
    "selection.Halos.distinct_hosts": None,
    "selection.Halos.to_astropy": "self units",
    "selection.Halos.to_pandas": "self units",
}
PARAMETERS |= {"check_memory": True}
FLAGS_1_2 = {"run": "--check-memory --no-check-memory"}

# What release 1.3.0 added or widened.
OF_DATA = "self * radius bound subhalos axis velocity hubble_flow at"
OF_PROFILES = "subhalos species bound fields weight axis velocity hubble_flow"
CALLS_1_3 = {
    ".BoundHaloDataset.data": OF_DATA,
    ".BoundHaloDataset.history": "self",
    ".BoundHaloDataset.save_fields": "self names",
    ".BoundHaloDataset.profiles": f"self halos bins * scale {OF_PROFILES}",
    ".Halo.data": OF_DATA,
    ".Halo.profile": f"self bins * radius {OF_PROFILES}",
    ".Halo.plot": "self axis * width species north_vector marks labels bound color_by field weight",
    ".Halo.save": "self path radius",
    ".Halo.member_species": None,
    "selection.Halos.data": OF_DATA,
    "selection.Halos.history": "self",
    **{f"data.SelectionData.{verb}": "self field" for verb in ("sum", "min", "max")},
    **{f"data.SelectionData.{verb}": "self field * weight" for verb in ("mean", "std")},
    "data.SelectionData.argmax": "self field axis",
    "data.SelectionData.quantile": "self field q weight",
}
PARAMETERS |= {"memory": None, "scratch_dir": None}
FLAGS_1_3 = {"run": "--memory --scratch-dir"}
HALO_FIELDS_1_3 = {
    ("km/s", "baryons"): "stellar_velocity_x stellar_velocity_y stellar_velocity_z",
    ("", "baryons"): "kappa_corot",
}
MEMBERS["kpc"] += " cell_size"
MODULES = {
    "data": selection_data,
    "selection": selection,
    "series": series,
    "": yt_boundhalo,
    "mass_functions": mass_functions,
    "mocks": mocks,
    "plugin": plugin,
}


@pytest.mark.parametrize(
    ("name", "arguments"),
    [*CALLS.items(), *CALLS_1_1.items(), *CALLS_1_2.items(), *CALLS_1_3.items()],
)
def test_a_name_takes_its_arguments_in_their_order(name, arguments):
    module, *path = name.split(".")
    thing = MODULES[module]
    for step in path:
        thing = getattr(thing, step)
    if arguments is not None:
        now, released = inspect.signature(thing).parameters, arguments.replace("*", " * ").split()
        positional = released[: released.index("*")] if "*" in released else released
        assert list(now)[: len(positional)] == positional
        assert set(released) - {"*"} <= set(now)
        new = [p for p in now.values() if p.name not in released]
        assert all(p.default is not p.empty for p in new)


def test_parameters_keep_their_defaults():
    now = {field.name: field.default for field in dataclasses.fields(yt_boundhalo.Parameters)}
    assert {name: now[name] for name in PARAMETERS} == PARAMETERS


@pytest.mark.parametrize(
    ("command", "flags"),
    [*FLAGS.items(), *FLAGS_1_1.items(), *FLAGS_1_2.items(), *FLAGS_1_3.items()],
)
def test_a_command_takes_its_flags(command, flags, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    assert set(flags.split()) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_fields_keep_their_units():
    for released, now in ((HALO_FIELDS, FIELDS), (MEMBERS, MEMBER_FIELDS)):
        for unit, names in released.items():
            assert {(now[name].unit, now[name].needs) for name in names.split()} == {(unit, "")}
    for kind, names in [*HALO_FIELDS_1_1.items(), *HALO_FIELDS_1_3.items()]:
        assert {(FIELDS[name].unit, FIELDS[name].needs) for name in names.split()} == {kind}
