import mne
import numpy as np
import pytest

from controller.errors import InputError
from offline.sources.leads import lead_fields
from offline.sources.sensors import match_sensors


def test_lead_fields_are_those_of_mnes_own_dipoles(meg):
    cortex, deep = meg.leads.regions[1], meg.leads.regions[2]
    places_m = np.array([cortex.positions_mm[100], deep.positions_mm[5]]) / 1e3
    ways = np.array([meg.forward["src"][1]["nn"][100], (0, 1, 0)])
    dipoles = mne.Dipole([0, 1], places_m, [1, 1], ways, [1, 1])
    sphere = mne.make_sphere_model((0, 0, 0), None, verbose="error")
    expected = mne.make_forward_dipole(dipoles, sphere, meg.info, verbose="error")[0]["sol"]["data"].T
    np.testing.assert_allclose(
        [cortex.gain[100, 0], deep.gain[5, 1]], expected, atol=1e-5 * abs(expected).max()
    )


def test_a_saved_or_rotated_forward_model_gives_the_same_regions(eeg, tmp_path):
    mne.write_forward_solution(tmp_path / "a-fwd.fif", eeg.forward, verbose="error")
    saved = mne.read_forward_solution(tmp_path / "a-fwd.fif", verbose="error")
    rotated = lead_fields(mne.convert_forward_solution(saved, surf_ori=True, verbose="error"))
    assert [region.name for region in rotated.regions][1:3] == ["Right-Cortex", "Left-Hippocampus"]
    for ours, theirs in zip(eeg.leads.regions, rotated.regions, strict=True):
        np.testing.assert_allclose(theirs.gain, ours.gain, atol=1e-5 * abs(ours.gain).max())
        np.testing.assert_allclose(theirs.positions_mm, ours.positions_mm, atol=1e-3)


def test_positions_and_axes_are_the_mris_however_the_head_lies(meg):
    spaces = meg.forward["src"].copy()
    for space in spaces:
        space["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_MRI
    move = mne.transforms.translation(0.01, 0, 0.04) @ mne.transforms.rotation(0.2, 0, 0.3)
    info = mne.pick_info(meg.info, range(20))
    info["dev_head_t"] = mne.Transform("meg", "head", move @ meg.info["dev_head_t"]["trans"])
    sphere = mne.make_sphere_model(move[:3, 3], None, verbose="error")
    moved = mne.make_forward_solution(
        info, mne.Transform("mri", "head", move), spaces, sphere, verbose="error"
    )
    for ours, theirs in zip(meg.leads.regions, lead_fields(moved).regions, strict=True):
        np.testing.assert_allclose(theirs.positions_mm, ours.positions_mm, atol=1e-3)
        np.testing.assert_allclose(theirs.gain, ours.gain[:, :, :20], atol=1e-5 * abs(ours.gain).max())


def test_the_simulated_cortex_is_closed_and_its_normals_point_outwards(eeg):
    for space, region in zip(eeg.forward["src"][:2], eeg.leads.regions, strict=False):
        assert len(region.vertices) - len(region.edges) + space["ntri"] == 2  # Euler's formula
        outwards = np.sum(space["nn"] * (space["rr"] - space["rr"].mean(axis=0)), axis=1)
        assert np.mean(outwards > 0) > 0.8


def test_sources_are_chosen_by_word_or_label(eeg):
    assert (np.abs(eeg.leads.positions_mm[eeg.leads.select("hippocampus"), 0]) > 15).all()
    assert np.flatnonzero(eeg.leads.select(mne.Label([3, 9], hemi="rh"))).tolist() == [603, 609]
    both = mne.Label([4], hemi="lh") + mne.Label([3, 9], hemi="rh")
    assert np.flatnonzero(eeg.leads.select(both)).tolist() == [4, 603, 609]
    with pytest.raises(InputError, match=r'no source in "amygdala".*Left-Hippocampus'):
        eeg.leads.select("amygdala")


def test_the_sensor_space_drops_bad_channels_the_reference_and_projections(eeg):
    rng = np.random.default_rng(0)
    epochs = mne.EpochsArray(rng.normal(size=(3, 62, 50)), eeg.info.copy(), verbose="error")
    epochs.info["bads"] = ["Cz"]
    (projection,) = mne.compute_proj_epochs(epochs, n_eeg=1, verbose="error")
    sensors = match_sensors([epochs.add_proj(projection, verbose="error")], eeg.forward)
    assert "Cz" not in sensors.ch_names
    assert sensors.basis.shape == (59, 61)
    np.testing.assert_allclose(sensors.basis @ np.c_[np.ones(61), projection["data"]["data"].T], 0, atol=1e-9)


def test_a_decimated_mesh_with_dropped_sources_keeps_its_own_edges(eeg):
    """As from FreeSurfer: `use_tris` counts the vertices of the whole surface, and MNE has dropped some."""
    forward = eeg.forward.copy()
    space = forward["src"][0]
    space |= {
        "vertno": np.delete(space["vertno"], [5, 300]),
        "use_tris": space["tris"],
        "tris": space["tris"][:1],
    }
    columns = np.repeat(np.isin(np.arange(forward["nsource"]), [5, 300], invert=True), 3)
    forward["sol"]["data"], forward["source_nn"] = (
        forward["sol"]["data"][:, columns],
        forward["source_nn"][columns],
    )
    forward["nsource"] -= 2
    region = lead_fields(forward).regions[0]
    expected = [edge for edge in eeg.leads.regions[0].edges.tolist() if not {5, 300} & set(edge)]
    assert region.vertices[region.edges].tolist() == expected
