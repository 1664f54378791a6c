import mne
import numpy as np
import pytest
from scipy.spatial.distance import cosine
from scipy.special import logsumexp

from controller.errors import InputError
from offline.sources import analyze_sources
from offline.sources.inversion import temporal_modes
from offline.sources.reml import fit_covariance
from simulators.planted.head import HESCHL_MM
from simulators.planted.sources import bilateral_epochs, field_of, mirror_pair


def plant(head, scenario, snr_db=-5, place_mm=HESCHL_MM, where="Cortex", way=(0, 1, 0)):
    pair = mirror_pair(head.leads, place_mm, where)
    fields = [
        field_of(head.leads, pair[0], 0, way),
        field_of(head.leads, pair[1], 0, np.multiply(way, (-1, 1, 1))),
    ]
    return bilateral_epochs(head.info, *fields, scenario, snr_db, np.random.default_rng(0)), pair


def gain(result, model="correlated:all"):
    return result.models[model].free_energy - result.models["ebb"].free_energy


@pytest.mark.parametrize("scenario", ["single", "uncorrelated"])
def test_without_correlation_the_plain_beamformer_wins_and_finds_the_source(meg, scenario):
    epochs, pair = plant(meg, scenario)
    result = analyze_sources(epochs, meg.forward)
    assert gain(result) < -3
    assert result.best == "ebb"
    assert result.models["ebb"].power_nam2.argmax() in pair


def test_pairs_mirror_about_the_head_and_not_about_the_mris_origin(meg):
    epochs, _ = plant(meg, "correlated")
    moved = meg.forward.copy()
    moved["mri_head_t"]["trans"][0, 3] = -0.011
    pairs = {"both": ("cortex", "hippocampus")}
    centred, aside = (analyze_sources(epochs, one, pairs=pairs) for one in (meg.forward, moved))
    assert gain(aside, "both") == pytest.approx(gain(centred, "both"), abs=0.1)


def test_current_source_density_is_refused(eeg):
    epochs = plant(eeg, "single")[0]
    epochs = mne.preprocessing.compute_current_source_density(
        epochs, sphere=(0, 0, 0, 0.092), verbose="error"
    )
    with pytest.raises(InputError, match='of the type "csd"'):
        analyze_sources(epochs, eeg.forward)


def test_correlated_sources_favour_the_correlated_prior_which_finds_both_at_their_size(meg):
    epochs, pair = plant(meg, "correlated", snr_db=0)
    result = analyze_sources(epochs, meg.forward, power_band_hz=(8, 22))
    power = result.models["correlated:all"].power_nam2
    assert gain(result) > 100
    assert set(np.argsort(power)[-2:]) == set(pair)
    np.testing.assert_allclose(power[list(pair)], 10**2 / 2, rtol=0.3)
    assert result.models["ebb"].power_nam2[list(pair)].max() < 0.5 * power[list(pair)].min()


def test_noise_favours_no_prior(meg):
    energies = [
        model.free_energy
        for model in analyze_sources(plant(meg, "correlated", -80)[0], meg.forward).models.values()
    ]
    assert np.ptp(energies) < 3


def test_pairs_help_only_where_the_sources_are_even_in_a_volume(meg):
    epochs, pair = plant(meg, "correlated", 0, (28, -22, -10), "Hippocampus", (0.3, 0.2, 1))
    label = mne.Label(np.arange(20), hemi="rh")
    result = analyze_sources(epochs, meg.forward, pairs={"deep": "hippocampus", "elsewhere": label})
    assert result.best == "deep"
    assert result.models["deep"].free_energy > result.models["elsewhere"].free_energy + 10
    peak_mm = meg.leads.positions_mm[result.models["deep"].power_nam2.argmax()]
    assert np.linalg.norm(meg.leads.positions_mm[list(pair)] - peak_mm, axis=1).min() < 8


def test_pairing_a_region_is_no_reward_for_activity_on_one_side_of_it(meg):
    epochs, _ = plant(meg, "single", 0, (28, -22, -10), "Hippocampus", (0.3, 0.2, 1))
    assert gain(analyze_sources(epochs, meg.forward, pairs={"there": "hippocampus"}), "there") < -3


def test_it_warns_exactly_of_the_pairs_whose_lead_fields_are_alike(meg):
    epochs, (right, _) = plant(meg, "single")
    result = analyze_sources(
        epochs, meg.forward, pairs={"whole": "cortex", "far": mne.Label([right - 600], hemi="rh")}
    )
    pairs = result.models["whole"].pairs
    fields = np.concatenate([region.gain[:, 0] for region in meg.leads.regions[:2]])
    cosines = np.array([1 - cosine(*fields[pair]) for pair in pairs.sources])
    np.testing.assert_allclose(pairs.correlation, cosines, atol=1e-6)
    assert len(result.warnings) == 1
    assert result.warnings[0].startswith(f"whole: in {np.sum(abs(cosines) > 0.7)} of {len(cosines)} pairs")


def test_eeg_gives_the_same_answer_under_any_reference(eeg):
    epochs, _ = plant(eeg, "correlated", 0)
    first = analyze_sources(epochs, eeg.forward)
    second = analyze_sources(epochs.copy().set_eeg_reference(["Cz"], verbose="error"), eeg.forward)
    assert gain(first) > 3
    assert gain(second) == pytest.approx(gain(first), rel=1e-4)


def test_a_noise_covariance_tames_a_loud_sensor(meg):
    epochs, pair = plant(meg, "correlated", 0)
    data, variances = epochs.get_data(), np.full(len(epochs.ch_names), epochs.get_data().var() / 2)
    variances[:10] *= 1e4
    data[:, :10] += np.random.default_rng(1).normal(0, np.sqrt(variances[0]), data[:, :10].shape)
    loud = mne.EpochsArray(data, meg.info, verbose="error")
    noise = mne.Covariance(variances, epochs.ch_names, [], [], 1000, verbose="error")
    assert analyze_sources(loud, meg.forward).models["correlated:all"].power_nam2.argmax() not in pair
    assert (
        analyze_sources(loud, meg.forward, noise=noise).models["correlated:all"].power_nam2.argmax() in pair
    )


def test_reml_recovers_both_variances_and_its_free_energy_is_the_integrated_evidence():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(20, 8))
    data = 3 * mixing @ rng.normal(size=(8, 400)) + 2 * rng.normal(size=(20, 400))
    covariance, prior = data @ data.T / 400, mixing @ mixing.T
    fit = fit_covariance(covariance, prior, 400)
    assert (fit.noise, fit.scale) == pytest.approx((4, 9), rel=0.08)

    steps, log_joint = np.linspace(-0.2, 0.2, 41), []
    for noise in fit.noise * np.exp(steps):
        for scale in fit.scale * np.exp(steps):
            model = noise * np.eye(20) + scale * prior
            misfit = np.trace(np.linalg.solve(model, covariance)) + np.linalg.slogdet(2 * np.pi * model)[1]
            shares = np.log([20 * noise, scale * np.trace(prior)] / np.trace(covariance))
            log_joint.append(-200 * misfit - np.sum((shares + 4) ** 2) / 32 - np.log(2 * np.pi * 16))
    assert fit.free_energy == pytest.approx(logsumexp(log_joint) + 2 * np.log(0.01), abs=0.05)


def test_temporal_modes_keep_all_of_data_that_have_no_more():
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(5, 7, 2)) @ rng.normal(size=(2, 30))
    modes, kept = temporal_modes(trials, 2)
    assert kept == pytest.approx(1)
    np.testing.assert_allclose(modes @ modes.transpose(0, 2, 1), trials @ trials.transpose(0, 2, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band_hz": (8, 4)}, "lower edge first"),
        ({"power_band_hz": (90, 300)}, "within 0-100 Hz"),
        ({"band_hz": (5, 5.6)}, "hold 2 temporal modes"),
        ({"pairs": {"ebb": "all"}}, "Choose another"),
    ],
)
def test_bad_options_are_named(meg, options, message):
    with pytest.raises(InputError, match=message):
        analyze_sources(plant(meg, "single")[0], meg.forward, **options)


def test_data_that_do_not_fit_are_refused(meg, eeg):
    with pytest.raises(InputError, match="share 0 good channels"):
        analyze_sources(plant(meg, "single")[0], eeg.forward)
    with pytest.raises(InputError, match="only 1 independent"):
        analyze_sources(plant(meg, "single", 400)[0], meg.forward)
