"""The catalog as a yt dataset, and its halos."""

import gc
import pickle
import shutil

import h5py
import numpy as np
import pytest
import universes
import yt
from support import MPC, column, edited, owners, replace

from yt_boundhalo import InputError, load_catalog

pytestmark = pytest.mark.slow


def test_regions_filters_and_derived_fields(demo):
    cat = yt.load(demo.filename)
    data, depth = cat.all_data(), column(cat, "depth")
    assert data["hosts", "particle_identifier"].d.tolist() == np.flatnonzero(depth == 0).tolist()
    assert data["subhalos", "particle_identifier"].d.tolist() == np.flatnonzero(depth > 0).tolist()
    assert data["all", "particle_mass"].size == len(depth)
    pos = data["halos", "particle_position"].to("Mpccm/h").d
    near = np.linalg.norm(np.minimum(pos, 12 - pos), axis=1) < 5
    assert (
        cat.sphere([0, 0, 0], (5, "Mpccm/h"))["halos", "particle_identifier"].d.tolist()
        == np.flatnonzero(near).tolist()
    )
    assert cat.r[:6.0, :, :]["hosts", "vmax"].size == ((pos[:, 0] < 6) & (depth == 0)).sum()
    cat.add_field(
        ("halos", "crossing"),
        lambda field, data: data["halos", "virial_radius"] / data["halos", "vmax"],
        "particle",
        units="Gyr",
    )
    assert cat.halo(3)["halos", "crossing"] == cat.all_data()["halos", "crossing"][3]


def test_units_and_cosmology_survive_a_reload():
    cat = yt.load(
        yt.load(universes.gadget4("early")).run_halo_finder("boundhalo").parameter_filename
    )
    assert (cat.current_redshift, cat.hubble_constant, cat.omega_matter, cat.periodicity) == (
        1,
        0.6,
        0.3,
        (True,) * 3,
    )
    assert float(cat.current_time.to("Gyr")) == pytest.approx(6.71, rel=0.01)
    radius, mass = cat.all_data()["halos", "r200c"][0], cat.all_data()["halos", "m200c"][0]
    assert float(radius.to("kpccm/h")) == pytest.approx(float(radius.to("kpc")) * 2 * 0.6)
    assert float(mass.to("Msun/h")) == pytest.approx(0.6 * column(cat, "m200c")[0])
    assert float(
        (mass / (4 / 3 * np.pi * radius**3) / cat.critical_density).to("")
    ) == pytest.approx(200, rel=1e-3)


def test_yts_own_plots_and_profiles(demo):
    data, mass = demo.all_data(), ("halos", "particle_mass")
    plot = yt.ParticleProjectionPlot(demo, "z", mass)
    assert np.nansum(plot.frb[mass].to("Msun").d) == pytest.approx(
        column(demo, "particle_mass").sum()
    )
    profile = yt.create_profile(data, [mass], [("halos", "own_mass")], n_bins=5, weight_field=None)
    assert float(profile["halos", "own_mass"].sum().to("Msun")) == pytest.approx(
        column(demo, "own_mass").sum()
    )
    for other in (
        plot,
        yt.ParticlePlot(demo, mass, ("halos", "vmax")),
        yt.ProfilePlot(
            data,
            ("hosts", "particle_mass"),
            ("hosts", "vmax"),
            weight_field=("hosts", "particle_ones"),
        ),
        yt.PhasePlot(data, mass, ("halos", "vmax"), ("halos", "particle_ones"), weight_field=None),
    ):
        assert len(other.save()) == 1


def projected_share(cat):
    plot = yt.ProjectionPlot(cat, "z", ("members", "density"))
    total = plot.frb["members", "density"].mean() * cat.domain_width[0] * cat.domain_width[1]
    return float(total.to("Msun")) / column(cat, "own_mass").sum()


@pytest.mark.parametrize("system", ["cgs", "code"])
def test_a_tilted_projection_holds_the_mass_of_a_straight_one(demo, system):
    cat, field = yt.load(demo.filename, unit_system=system), ("members", "density")
    means = [
        yt.ProjectionPlot(cat, axis, field, center=cat[0].position, width=(2, "Mpc"))
        .frb[field]
        .mean()
        .to_value("Msun/Mpc**2")
        for axis in ("z", [0, 0.05, 1])
    ]
    assert means[1] == pytest.approx(means[0], rel=0.05)
    assert 1 < 4 * means[0] / float(cat[0].mass) < 1.4  # its neighbours lie along the line too


def test_members_project_and_profile_from_the_catalog_alone(demo):
    cat = yt.load(demo.filename)
    assert projected_share(cat) == pytest.approx(1, abs=0.05)
    sphere = cat.sphere(cat.halo(0).position, (300, "kpc"))
    fields = [("members", "particle_radius")], [("members", "particle_mass")]
    profile = yt.create_profile(
        sphere, *fields, weight_field=None, n_bins=6, logs={fields[0][0]: False}
    )
    enclosed = cat.halo(0).profile(([0, 300], "kpc"))["enclosed_mass"][0]
    assert float(profile["members", "particle_mass"].sum() / enclosed) == pytest.approx(1, abs=1e-3)
    members = cat.all_data()
    assert (
        members["members", "halo_identifier"].d
        == owners(cat, 48**3, 1)[members["members", "particle_index"].d.astype(int) - 1]
    ).all()
    assert (members["members", "binding_energy"] < 0).mean() > 0.97
    assert "snapshot" not in vars(cat._source)


@pytest.mark.parametrize("name", ["cluster_series/snap_031", "hydro_z1"])
def test_projections_of_larger_catalogs_conserve_mass(data, name):
    cat = yt.load(data(f"{name}.hdf5")).run_halo_finder("boundhalo", save_particles=True)
    print(projected_share(cat))
    assert projected_share(cat) == pytest.approx(1, abs=0.05)


def test_a_halo_knows_its_tree_and_members(lean):
    host = lean.halo("halos", 0)
    assert host.parent is None
    assert host.children == [
        lean.halo(row) for row in np.flatnonzero(column(lean, "parent_identifier") == 0)
    ]
    assert len(host.descendants) == column(lean, "subhalo_count")[0] > 0
    assert (
        host.children[0].parent
        == host.children[0].host
        == host
        == lean.halo(lean.all_data()["halos", "particle_identifier"][0])
    )
    assert host["halos", "member_ids"].dtype == np.int64
    assert host["halos", "particle_mass"][0].to("Msun") == pytest.approx(host.mass)
    assert "subhalo of 0" in repr(host.children[0])
    with pytest.raises(InputError, match="numbered from 0"):
        lean.halo(-1)
    with pytest.raises(TypeError, match="whole number"):
        lean.halo(0.5)


def test_a_halos_container_holds_just_its_particles(lean):
    host, field = load_catalog(lean.filename).halo(0), ("PartType1", "particle_index")
    own, whole = host.data(subhalos=False), host.data()
    assert own.ds.filename == host.ds.source.filename
    assert sorted(own[field].d) == sorted(host.member_ids)
    assert sorted(whole[field].d) == sorted(
        np.concatenate([h.member_ids for h in [host, *host.descendants]])
    )
    child, mass = host.children[0], ("PartType1", "particle_mass")
    data = child.data()
    assert float(data.quantities.total_quantity(mass).to("Msun")) == pytest.approx(
        float(child.mass)
    )
    image = yt.ParticleProjectionPlot(data.ds, "z", mass, data_source=data).frb[mass]
    assert np.nansum(image.to("Msun").d) == pytest.approx(float(child.mass))
    assert data.ds.all_data()[field].size == 48**3


def test_a_container_outlives_the_names_that_led_to_it(demo_path):
    def container():
        ds = yt.load(shutil.copy(demo_path, "passing.hdf5"))
        cat = ds.sphere(ds.domain_center, (5, "code_length")).run_halo_finder("boundhalo")
        return cat.halo(0).data(subhalos=False), cat.halo(0).particle_number

    data, count = container()
    gc.collect()
    assert data["PartType1", "particle_mass"].size == count


def test_the_users_index_is_put_back_when_the_containers_are_gone(demo, demo_ds):
    first, second = demo.halo(0).data(), demo.halo(1).data()
    cut = demo_ds.region([6] * 3, [0] * 3, [12] * 3, data_source=second)
    del first, second
    gc.collect()
    assert cut["PartType1", "particle_mass"].size == demo.halo(1).particle_number
    del cut
    gc.collect()
    assert "_read_particle_fields" not in vars(demo_ds.index)


def test_a_container_on_a_face_stays_narrow_or_refuses():
    ds = yt.load(universes.gadget4("corner", gas=False), unit_base=MPC)
    cat = ds.run_halo_finder("boundhalo")
    data, mass = cat.halo(1).data(), ("PartType1", "particle_mass")
    host = cat.halo(0).data(subhalos=False)
    assert (host.center == cat.halo(0).position).all()
    everything = host.ds.all_data()
    for combine in (lambda: host & everything, lambda: host - everything, lambda: host | data):
        with pytest.raises(InputError, match="cannot be combined"):
            combine()[mass]
    with pytest.raises(InputError, match="cannot be pickled"):
        pickle.dumps(host)
    again = host.run_halo_finder("boundhalo")
    assert again.filename != cat.filename
    assert again.parameters["num_halos"] == 1


def test_a_pickled_halo_is_never_another(demo_ds):
    halo = demo_ds.run_halo_finder("boundhalo").halo(1)
    saved = pickle.dumps(halo)
    assert pickle.loads(saved).mass == halo.mass
    demo_ds.run_halo_finder("boundhalo", min_particles=500)
    for pickled in (saved, pickle.dumps(halo)):
        with pytest.raises(InputError, match="replaced"):
            pickle.loads(pickled)


def test_labelling_another_snapshot_is_flagged_or_refused(demo, data, warnings):
    assert (demo.labels("all") == demo.labels("PartType1")).all()
    assert warnings == []
    demo.labels("PartType1", yt.load(data("box12_z0.11.hdf5"), unit_base=MPC).all_data())
    assert "another time" in warnings[0]
    with pytest.raises(InputError, match="not of the simulation"):
        demo.labels("PartType1", yt.load(universes.gadget4("other")).all_data())


def test_labels_follow_the_snapshots_order(demo, demo_ds):
    sphere = demo_ds.sphere(demo.halo(0).position.d, (2, "Mpc"))
    for data in (None, sphere):
        ids = (data or demo_ds.all_data())["PartType1", "particle_index"].d.astype(int)
        assert (demo.labels("PartType1", data) == owners(demo, 48**3, 1)[ids - 1]).all()


def test_profiles_are_the_same_from_the_snapshot_and_from_saved_members(demo, lean):
    saved, read = demo.halo(0).profile(), lean.halo(0).profile()
    for name in saved:
        np.testing.assert_allclose(
            np.asarray(read[name]), np.asarray(saved[name]), rtol=2e-3, err_msg=name
        )


def test_a_missing_or_wrong_snapshot_is_explained(demo_path, tmp_path):
    path = yt.load(shutil.copy(demo_path, "gone.hdf5")).run_halo_finder("boundhalo").filename
    (tmp_path / "gone.hdf5").unlink()
    cat = load_catalog(path)
    with pytest.raises(InputError, match=r"cat\.source = .*save_particles"):
        cat.explore()
    cat.source = yt.load(
        edited(
            demo_path,
            "later.hdf5",
            lambda f: replace(f, "PartType1/Coordinates", f["PartType1/Coordinates"][()][::-1]),
        )
    )
    for use in (cat.halo(0).profile, cat.halo(0).data, cat.explore):
        with pytest.raises(InputError, match=r"cat\.source"):
            use()
    cat.source = yt.load(demo_path, unit_base=MPC)
    assert cat.halo(0).profile()["enclosed_mass"][-1] == pytest.approx(cat.halo(0).mass)


def test_tables(demo):
    table, frame = demo.to_astropy(), demo.to_pandas()
    assert (
        table["particle_mass"][0].to_value("Msun")
        == frame["particle_mass"][0]
        == float(demo.halo(0).mass)
    )
    assert table["particle_position_x"][0].to_value("kpc") == pytest.approx(
        float(demo.halo(0).position[0].to("kpc"))
    )
    assert table["kinetic_energy"].unit.is_equivalent("erg")
    assert frame["most_bound_id"].dtype == np.int64
    assert frame.attrs["units"]["vmax"] == "km/s"


def test_names_stay_text_in_a_notebook(lean):
    def rename(file: h5py.File):
        file.attrs["boundhalo_source"] = file.attrs["boundhalo_source"].replace(
            "box12_z0", "<img src=x>"
        )

    page = load_catalog(edited(lean.filename, "named.0.h5", rename))._repr_html_()
    assert "&lt;img src=x&gt;" in page
    assert "<img" not in page


def test_counts_after_each_stage(demo):
    last, families = demo.subhalos_after("virial_cut"), demo.families()
    assert len(demo.subhalos_after("denmax")["mass"]) > 10 * len(last["mass"])
    family = column(demo, "family_identifier")[0]
    assert sorted(last["particle_number"][last["family"] == family]) == sorted(
        h.particle_number for h in demo.halo(0).descendants
    )
    assert families["host_mass_virial_cut"][families["family"] == family][0] == pytest.approx(
        demo.halo(0).mass
    )
    with pytest.raises(InputError, match="Did you mean 'unbinding'"):
        demo.subhalos_after("unbind")
