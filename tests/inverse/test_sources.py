"""Head models, sLORETA and the beamformer against MNE's own."""

import mne
import numpy as np
import pytest
from ctf_folders import write_ctf

from megabnapp.anatomy.atlas_files import bundled
from megabnapp.anatomy.geometry import Mesh, icosphere, transform, unit
from megabnapp.anatomy.head import Template
from megabnapp.coregistration.electrodes import shells_of
from megabnapp.errors import DataError
from megabnapp.forward import spheres
from megabnapp.forward.bem import OneShell, bem_field, solve_bem
from megabnapp.forward.coils import make_coils
from megabnapp.forward.collocation import outer_solution
from megabnapp.inverse import kernel
from megabnapp.inverse.beamformer import REGULARIZATION, scalar_beamformer
from megabnapp.signals.operators import nominal_noise
from megabnapp.simulation.bids import make_raw

CENTRE = np.array([0.002, 0.01, 0.045])


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


def dipoles(rng, n):
    return CENTRE + unit(rng.normal(size=(n, 3))) * rng.uniform(0.02, 0.06, (n, 1)), unit(
        rng.normal(size=(n, 3))
    )


def median_r(one, other):
    return np.median([np.corrcoef(a, b)[0, 1] for a, b in zip(one.T, other.T, strict=True)])


def assert_equals_mne_sphere(info, rng):
    coils, (places, moments) = make_coils(info), dipoles(rng, 50)
    model = spheres.Spheres(coils, np.tile(CENTRE, (len(coils.centres), 1)))
    ours = model(places, moments)
    theirs = bem_field(info, mne.make_sphere_model(CENTRE, None), places, moments)
    assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)
    free = np.einsum("psk,pk->sp", spheres.free_field(model, places), moments)
    assert np.linalg.norm(free - theirs) < 1e-4 * np.linalg.norm(theirs)


def test_a_dipole_without_a_conductor_follows_biot_and_savart(head, rng):
    coils, (places, moments) = make_coils(head.info), dipoles(rng, 5)
    offsets = coils.positions - places[:, None]
    fields = (
        1e-7 * np.cross(moments[:, None], offsets) / np.linalg.norm(offsets, axis=2)[..., None] ** 3
    )
    expected = coils.integration @ (fields * coils.normals).sum(axis=2).T
    ours = spheres.unbounded_field(coils, places, moments)
    np.testing.assert_allclose(ours, expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("system", ["head", "neuromag"])
def test_one_sphere_equals_mne(system, request, rng):
    assert_equals_mne_sphere(request.getfixturevalue(system).info, rng)


@pytest.fixture
def compensated(data_or_none, head, rest, tmp_path):
    """The header of a CTF recording at grade 3."""
    if data_or_none:
        return mne.io.read_info(data_or_none / "ctf" / "grade3_raw.fif")
    raw = make_raw(head, rest[:, :10], np.random.default_rng(0))
    return mne.io.read_raw_ctf(write_ctf(None, tmp_path / "one.ds", raw), "ignore").info


def test_one_sphere_equals_mne_with_compensation(compensated, rng):
    assert compensated.compensation_grade == 3
    assert_equals_mne_sphere(compensated, rng)


def test_one_shell_equals_mne_with_compensation(compensated, rng):
    ball = icosphere(3)
    skull = Mesh(CENTRE + ball.vertices * [0.068, 0.085, 0.072], ball.faces)
    places, moments = dipoles(rng, 300)
    model = OneShell(make_coils(compensated), skull)
    theirs = bem_field(compensated, solve_bem(skull), places, moments)
    assert np.linalg.norm(model(places, moments) - theirs) < 1e-4 * np.linalg.norm(theirs)
    with pytest.raises(DataError, match="1 sources lie outside"):
        model(CENTRE + np.array([[0.07, 0, 0]]), moments[:1])


@pytest.mark.slow
def test_overlapping_spheres_follow_the_bem_and_beat_one_sphere(data, tmp_path, record_property):
    from megabnapp.anatomy.freesurfer import FreeSurfer
    from megabnapp.simulation.head import Head, seated, sensor_array

    anatomy = FreeSurfer(data / "freesurfer" / "sample_ecog")
    (tmp_path / "one/bem").mkdir(parents=True)
    (tmp_path / "one/bem/inner_skull.surf").symlink_to(
        data / "reference-surfaces/sample_ecog-inner_skull.surf"
    )
    (surface,) = mne.make_bem_model("one", 4, [0.3], tmp_path)
    watershed = Mesh(1000 * surface["rr"], surface["tris"])
    own = seated(
        Head(sensor_array("ctf275", 600), anatomy.cortex, watershed, anatomy.mni305_to_surface),
        np.random.default_rng(0),
    )
    places = transform(own.to_head, own.sources.positions_mm[::40])
    moments = own.sources.normals[::40] @ (1000 * own.to_head[:3, :3]).T
    reference = bem_field(own.info, solve_bem(watershed.moved(own.to_head)), places, moments)
    coils, skull = make_coils(own.info), anatomy.inner_skull.moved(own.to_head)
    many, one = (
        median_r(fit(coils, skull)(places, moments), reference)
        for fit in (spheres.overlapping_spheres, spheres.single_sphere)
    )
    record_property("median r of many spheres, and of one", f"{many:.4f} {one:.4f}")
    assert many >= 0.98
    assert many > one


@pytest.fixture(scope="module")
def cortical(neuromag, tmp_path_factory):
    """MNE's forward model on a coarse cortex, with its labels."""
    root = tmp_path_factory.mktemp("subjects")
    neuromag.write_freesurfer(root / "one")
    for side in ("lh", "rh"):
        (root / "one/surf" / f"{side}.sphere").symlink_to(root / "one/surf" / f"{side}.sphere.reg")
    with mne.use_log_level("error"):
        space = mne.setup_source_space("one", "ico3", subjects_dir=root, add_dist=False)
        trans = mne.Transform("mri", "head", neuromag.to_head @ np.diag([1000, 1000, 1000, 1]))
        forward = mne.make_forward_solution(
            neuromag.info, trans, space, mne.make_sphere_model(CENTRE, None)
        )
        return mne.convert_forward_solution(forward, force_fixed=True, use_cps=False), space


@pytest.mark.parametrize("noise", ["identity", "measured"])
def test_kernel_equals_mne_inverse_and_label_extraction(neuromag, cortical, noise, rng):
    forward, space = cortical
    info, scale = neuromag.info, nominal_noise(neuromag.info)
    raw = mne.io.RawArray(rng.normal(size=(306, 200)) * scale[:, None], info)
    mixing = rng.normal(size=(306, 900)) * rng.uniform(0.5, 2, (306, 1)) / 30
    nominal = np.eye(306) if noise == "identity" else mixing @ mixing.T
    covariance = mne.Covariance(nominal * np.outer(scale, scale), info["ch_names"], [], [], 1000)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, covariance, fixed=True, depth=None, rank="full"
    )
    estimate = mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, "sLORETA")
    every = bundled("Lausanne68").template_labels()
    labels = np.r_[every[space[0]["vertno"]], every[10242 + space[1]["vertno"]]]
    used = np.unique(labels[labels >= 0])
    labels = np.where(labels >= 0, np.searchsorted(used, labels), -1)
    vertices = np.r_[space[0]["vertno"], space[1]["vertno"]]
    named = [
        mne.Label(vertices[labels == n], hemi="lh" if region < 34 else "rh")
        for n, region in enumerate(used)
    ]
    theirs = mne.extract_label_time_course(estimate, named, space, mode="mean_flip")

    white = kernel.whitener(np.eye(306), None if noise == "identity" else nominal) / scale
    normals = np.vstack([side["nn"][side["vertno"]] for side in space])
    sources = kernel.sloreta(white @ forward["sol"]["data"])
    ours = kernel.mean_flip(labels, normals, len(used)) @ sources @ white @ raw.get_data()
    ours *= np.sign((ours * theirs).sum(axis=1, keepdims=True))
    assert np.abs(ours - theirs).max() < 1e-4 * np.abs(theirs).max()

    signals = white @ raw.get_data()
    power = kernel.mean_power(sources, labels, (signals @ signals.T / 200)[None])[:, 0]
    np.testing.assert_allclose(
        power, [(estimate.data[labels == n] ** 2).mean() for n in range(len(used))], rtol=1e-4
    )


def test_beamformer_equals_make_lcmv(head, rest, rng):
    places, moments = dipoles(rng, 20)
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": moments})
    forward = mne.make_forward_solution(
        head.info, mne.Transform("head", "mri"), space, mne.make_sphere_model(CENTRE, None)
    )
    covariance = np.cov(rest)
    filters = mne.beamformer.make_lcmv(
        head.info,
        forward,
        mne.Covariance(covariance, head.info["ch_names"], [], [], 9999),
        reg=REGULARIZATION,
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
        reduce_rank=True,
        rank="full",
    )
    theirs = unit(filters["weights"] @ filters["whitener"])
    ours = scalar_beamformer(
        forward["sol"]["data"].reshape(len(rest), -1, 3).transpose(1, 0, 2), covariance
    )
    np.testing.assert_allclose(np.abs((ours * theirs).sum(axis=1)), 1, atol=1e-6)


def test_a_magnetic_dipoles_field_equals_mnes(neuromag, rng):
    info = mne.pick_info(neuromag.info, mne.pick_types(neuromag.info, meg=True))
    places = rng.normal(0, 0.03, (20, 3)) * np.r_[np.ones(19), 50][:, None]
    coils = mne.forward._create_meg_coils(info["chs"], "accurate", info["dev_head_t"])
    theirs = mne.forward._magnetic_dipole_field_vec(places, mne.forward._concatenate_coils(coils))
    ours = spheres.magnetic_field(make_coils(info), places)
    np.testing.assert_allclose(ours.transpose(0, 2, 1).reshape(60, -1), theirs, rtol=1e-5)


@pytest.mark.parametrize("skull", [0.006, 0.1])
def test_the_collocation_is_mnes(skull, rng):
    ball, sizes = icosphere(2), (0.09, 0.08, 0.07)
    bumps = 1 + 0.03 * rng.random((len(ball.vertices), 1))
    layers = [Mesh(ball.vertices * bumps * size * [1, 1.2, 0.9], ball.faces) for size in sizes]
    theirs, n = solve_bem(*layers, conductivities=(0.3, skull, 0.3)), len(bumps)
    scaled = theirs["solution"][:n] * np.repeat(theirs["source_mult"], n) / (4 * np.pi)
    np.testing.assert_allclose(outer_solution(layers, (0.3, skull, 0.3)), scaled, atol=1e-10)


def test_a_kept_lead_field_serves_only_the_same_electrodes_and_dipoles(rng):
    shells = shells_of(Template(), 0.006)
    given = [unit(rng.normal(size=(5, 3))) / scale for scale in (10, 30, 1)]
    shells.potentials(*given)[:] = 0
    first = shells.potentials(*given)
    assert first.all()
    for changed in range(3):
        others = [one[::-1] if number == changed else one for number, one in enumerate(given)]
        assert not np.allclose(shells.potentials(*others), first)
