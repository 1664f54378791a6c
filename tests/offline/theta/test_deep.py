import mne
import numpy as np
import pytest

from controller.errors import InputError
from offline.sources.leads import LeadFields
from offline.theta import analyze_deep_sources, theta_change
from offline.theta.measures import theta_power, wpli
from offline.theta.patches import make_hierarchy
from offline.theta.plots import change_figure, sources_figure
from offline.theta.pursuit import minimum_norm, pursue
from simulators.planted.rest import burst_epochs, example_fields
from simulators.planted.sources import burst
from tests.offline.layout import laid_out, overlap

TIMES_S = np.arange(160) / 200


def epochs_of(head, moments_nam, phases_deg=(60, 0, 150), seed=0, n=100):
    fields_v = example_fields(head.leads) * moments_nam
    return burst_epochs(head.info, head.leads, fields_v, phases_deg, np.random.default_rng(seed), n)


def test_patches_tile_the_cortex_and_keep_just_90_percent(eeg):
    hierarchy = make_hierarchy(eeg.leads)
    assert (len(hierarchy.coarse), len(hierarchy.fine), len(hierarchy.deep)) == (84, 324, 2)
    for patches in (hierarchy.coarse, hierarchy.fine):
        assert sorted(np.concatenate([patch.sources for patch in patches])) == list(range(1200))
    for patch in hierarchy.coarse[:42]:
        gain = eeg.leads.regions[0].gain[patch.sources, 0]
        shares = np.sum((gain @ patch.modes) ** 2, axis=0) / np.sum(gain**2)
        assert shares[:-1].sum() < 0.9 <= shares.sum()
        assert np.linalg.norm(eeg.leads.positions_mm[patch.sources] - patch.centre_mm, axis=1).max() < 30
    with pytest.raises(InputError, match="no deep structure"):
        make_hierarchy(LeadFields(eeg.leads.regions[:2]))


def test_the_pursuit_recovers_a_support_that_minimum_norm_misses():
    rng, pursued, at_once = np.random.default_rng(0), 0, 0
    for _ in range(20):
        fields = rng.normal(size=(60, 300))
        fields /= np.linalg.norm(fields, axis=0)
        data = fields[:, :4] * (1, 0.6, 0.3, 0.1) @ rng.normal(size=(4, 5))
        pursued += pursue(data, fields, 4, 0.5) == [0, 1, 2, 3]
        at_once += set(np.linalg.norm(minimum_norm(fields) @ data, axis=1).argsort()[-4:]) == {0, 1, 2, 3}
    assert at_once <= 2
    assert pursued >= 17


def test_the_pursuit_never_takes_two_coherent_fields():
    fields = np.eye(10)
    fields[:2, 1] = -0.8, 0.6
    data = fields[:, :3] @ np.diag([3.0, 2.0, 1.0])
    assert (pursue(data, fields, 2, 0.9), pursue(data, fields, 2, 0.5)) == ([0, 1], [0, 2])


def test_a_planted_deep_source_is_found_with_its_time_course(eeg):
    found = analyze_deep_sources([epochs_of(eeg, (400, 200, 200))], eeg.forward)
    assert [source.name for source in found.sources if source.supported] == ["Left-Hippocampus"]
    assert found.sources[0].selected
    for place_mm in ((-25, 40, 45), (35, -45, 40)):
        assert min(np.linalg.norm(source.centre_mm - place_mm) for source in found.selection) < 20
    course = found.courses_nam[0][:, 0].mean(axis=0)
    assert abs(np.corrcoef(course, burst(found.times_s, 60))[0, 1]) > 0.95
    assert abs(course).max() == pytest.approx(400, rel=0.3)


@pytest.mark.parametrize("moments_nam", [(0, 200, 200), (0, 2000, 2000), (0, 0, 0)])
def test_an_absent_deep_source_is_not_supported(eeg, moments_nam):
    found = analyze_deep_sources([epochs_of(eeg, moments_nam)], eeg.forward)
    assert not any(source.supported for source in found.sources)


def test_a_planted_change_of_power_and_coupling_is_found_and_none_without(eeg):
    loose = np.random.default_rng(0).uniform((-60, 0, 150), (180, 0, 150), (150, 3))
    pre, post = epochs_of(eeg, (400, 200, 200), loose, n=150), epochs_of(eeg, (600, 200, 200), seed=1)
    again = epochs_of(eeg, (600, 200, 200), seed=2)
    changed, same = (
        {each.name: each for each in theta_change(analyze_deep_sources(both, eeg.forward))}
        for both in ([pre, post], [again, post])
    )
    power, coupling = "power:Left-Hippocampus", "wpli:Left-Hippocampus:Left-Anterior"
    assert 1.6 < changed[power].post / changed[power].pre < 1.5**2 * 1.1
    assert changed[coupling].change > 0.2
    assert same[power].post == pytest.approx(same[power].pre, rel=0.1)
    assert abs(same[coupling].change) < 0.1


def test_labels_choose_the_regions_to_report(eeg):
    near = np.linalg.norm(eeg.leads.regions[0].positions_mm - (-25, 40, 45), axis=1) < 25
    labels = [
        mne.Label(np.flatnonzero(near), hemi="lh", name="frontal"),
        mne.Label([7], hemi="rh", name="dot"),
    ]
    found = analyze_deep_sources([epochs_of(eeg, (400, 200, 200))], eeg.forward, labels=labels)
    assert [source.name for source in found.sources[2:]] == ["frontal", "dot"]
    assert found.sources[2].selected
    assert abs(np.corrcoef(found.courses_nam[0][:, 2].mean(axis=0), burst(found.times_s))[0, 1]) > 0.9


def test_power_is_the_mean_square_of_theta_alone():
    courses = np.array([[3 * np.sin(2 * np.pi * hz * TIMES_S) for hz in (6.25, 20)]])
    assert theta_power(courses, 200) == pytest.approx([4.5, 0], abs=1e-9)


def test_wpli_is_the_surplus_of_leads_over_lags_and_ignores_copies():
    def wave(phases_deg):
        return np.cos(2 * np.pi * 6.25 * TIMES_S + np.radians(phases_deg)[:, None])

    phases = np.random.default_rng(0).uniform(0, 360, 40)
    three_in_four = phases + np.tile([90, 90, 90, -90], 10)
    courses = np.stack([wave(phases), wave(phases + 30), wave(three_in_four), -3 * wave(phases)], axis=1)
    assert wpli(courses, 200)[0] == pytest.approx([0, 1, 0.5, 0], abs=1e-6)


def test_too_few_or_unlike_epochs_are_refused(eeg):
    epochs = epochs_of(eeg, (0, 0, 0), n=12)
    with pytest.raises(InputError, match="10 are needed"):
        analyze_deep_sources([epochs[:5]], eeg.forward)
    with pytest.raises(InputError, match="Cut them alike"):
        analyze_deep_sources([epochs, epochs.copy().crop(0)], eeg.forward)
    with pytest.raises(InputError, match="Each stage needs"):
        analyze_deep_sources([epochs], eeg.forward, counts=(4, 0, 6))


def test_a_dozen_labels_can_be_told_apart_in_the_figures(eeg):
    labels = [
        mne.Label(np.sort(part), hemi=hemi, name=f"{hemi}.rostralmiddlefrontal{index}-{hemi}")
        for hemi, region in zip(("lh", "rh"), eeg.leads.regions, strict=False)
        for index, part in enumerate(np.split(region.positions_mm[:, 1].argsort(), 6))
    ]
    found = analyze_deep_sources([epochs_of(eeg, (600, 300, 300), n=20)] * 2, eeg.forward, labels=labels)
    assert not overlap(laid_out(change_figure(found, theta_change(found))).axes[1].get_yticklabels())
    lines = laid_out(sources_figure(found)).axes[2].lines[2:]
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 12
