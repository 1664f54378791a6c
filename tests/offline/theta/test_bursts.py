import mne
import numpy as np
import pytest

from controller.errors import InputError
from offline.theta import analyze_theta_bursts, clean_rest
from simulators.planted.rest import resting_eeg
from tests.offline.heads import small_head


def rest_of(seconds=60, **options):
    head = small_head("eeg")
    return resting_eeg(head.info, head.leads, np.random.default_rng(0), seconds=seconds, **options)


@pytest.fixture(scope="module")
def rest():
    return rest_of()


@pytest.fixture(scope="module")
def cleaned(rest):
    return clean_rest(rest.raw)


def test_cleaning_finds_the_noisy_channel_and_both_eye_components(rest, cleaned):
    assert cleaned.raw.info["bads"] == ["T8"]
    assert len(cleaned.eog_r) == len(cleaned.raw.info["projs"]) == 2
    blinks = rest.raw.get_data("VEOG")
    before, after = (np.corrcoef(raw.get_data("Fp1"), blinks)[0, 1] for raw in (rest.raw, cleaned.raw))
    assert before > 0.5 > 0.1 > abs(after)
    brain = mne.filter.filter_data(rest.without_eyes_v[rest.raw.ch_names.index("Cz")], 200, 0.3, 30)
    assert np.corrcoef(cleaned.raw.get_data("Cz"), brain)[0, 1] > 0.97


def test_cleaning_leaves_clean_eeg_alone():
    rest = rest_of(40, noisy=None)
    eog = np.random.default_rng(1).normal(0, 5e-6, (2, rest.raw.n_times))
    cleaned = clean_rest(
        mne.io.RawArray(np.vstack([rest.without_eyes_v, eog]), rest.raw.info, verbose="error")
    )
    assert (cleaned.raw.info["bads"], cleaned.eog_r, cleaned.warnings) == ([], (), ())


@pytest.mark.parametrize("reference", [[], "average"])
def test_planted_bursts_are_found_and_agree_in_phase(rest, cleaned, reference):
    bursts = analyze_theta_bursts(cleaned.raw.copy().del_proj().set_eeg_reference(reference, verbose="error"))
    assert bursts.times_s == pytest.approx(rest.burst_times_s, abs=0.2)
    assert (bursts.epochs.tmin, bursts.epochs.tmax, bursts.warnings) == (-0.4, 0.4, [])
    at_6_hz = bursts.epochs.get_data("F3")[:, 0] @ np.exp(-2j * np.pi * 6 * bursts.epochs.times)
    assert abs(np.mean(at_6_hz / abs(at_6_hz))) > 0.9


def test_power_is_that_of_mnes_morlet_transform(cleaned):
    data = cleaned.raw.copy().drop_channels("T8").get_data()[None, :, 1800:4200]
    tfr = mne.time_frequency.tfr_array_morlet(data, 200, np.arange(4, 8.1, 0.5), 3, output="power")
    power = tfr[0, :, :, 200:-200].mean(axis=1)
    expected = np.mean((power - power.mean(axis=1, keepdims=True)) / power.std(axis=1, keepdims=True), axis=0)
    np.testing.assert_allclose(analyze_theta_bursts(cleaned.raw).power_z[2000:4000], expected, atol=1e-3)


def test_peaks_of_mere_noise_come_with_a_warning():
    bursts = analyze_theta_bursts(clean_rest(rest_of(moments_nam=(0, 0, 0)).raw).raw, prominence=1.0)
    assert "may be no bursts" in bursts.warnings[0]


def test_stimulation_and_missing_samples_yield_no_burst(rest):
    data = rest.raw.get_data()
    data[:62, 4000:5000] += 5e-3 * np.sin(2 * np.pi * 6 * np.arange(1000) / 200)
    data[3, 11_900], data[7] = np.nan, np.nan
    cleaned = clean_rest(mne.io.RawArray(data, rest.raw.info, verbose="error"), eog=[])
    times_s = analyze_theta_bursts(cleaned.raw).times_s
    assert set(cleaned.raw.info["bads"]) == {"T8", rest.raw.ch_names[7]}
    assert len(times_s) > 10
    assert not ((times_s > 15) & (times_s < 30)).any()
    assert "eye movements stay in" in cleaned.warnings[0]


def test_what_cannot_be_cleaned_is_refused(rest):
    with pytest.raises(InputError, match="at least 30 s"):
        clean_rest(rest.raw.copy().crop(0, 10))
    with pytest.raises(InputError, match="known position"):
        clean_rest(rest.raw.copy().set_montage(None))
    with pytest.raises(InputError, match="correlate with no neighbour"):
        clean_rest(rest.raw, neighbour_r=0.999)
    with pytest.raises(InputError, match="check the file's unit"):
        clean_rest(rest.raw.copy().apply_function(lambda volts: volts * 1e3))
