import mne
import numpy as np
import pytest
from scipy import signal

from controller.errors import InputError
from offline.sleep import (
    Night,
    NightSettings,
    analyze_night,
    clean_epochs,
    imaginary_coherence,
    read_night,
)
from offline.study.cache import as_text, from_text
from simulators.artefact import Artefact
from simulators.sleeper import Sleeper
from tests.offline.sleep.nights import SITES, feature, night_of, noise_uv

NO_ICA = NightSettings(ica=False)
ONSETS_S = 10.0 + 15 * np.arange(12)


def rejections(result):
    return {row.trial: row.rejected for row in result.trials.itertuples() if row.rejected}


@pytest.mark.parametrize("sfreq", [250, 500, 256, 1000.012])
def test_windows_are_those_of_the_whole_recording_filtered(sfreq):
    """The paper's order of steps on a recording without pulses, at frequencies that a window can hold."""
    times_s = np.arange(round(190 * sfreq)) / sfreq
    hz = np.array([2.3, 5.1, 9.7, 13.3, 21.9, 33.1, 45.7, 60.3])
    samples_uv = 20 * np.sin(2 * np.pi * hz * times_s[:, None]) + 4000
    pre, post = clean_epochs(night_of(samples_uv, sfreq, ONSETS_S), settings=NO_ICA)
    butterworth = signal.butter(2, (0.1, 70), "bandpass", fs=250, output="sos")
    gain = np.abs(signal.sosfreqz(butterworth, hz, fs=250)[1]) ** 2
    for epochs, start_s in ((pre, -6.4), (post, 0.5 + 3)):
        first_s = np.round((ONSETS_S + start_s - 0.5) * sfreq) / sfreq + 0.5
        at_s = first_s[:, None, None] + np.arange(1000) / 250
        expected_uv = 20 * gain[:, None] * np.sin(2 * np.pi * hz[:, None] * at_s)
        expected_uv -= expected_uv.mean(axis=1, keepdims=True)
        np.testing.assert_allclose(epochs.get_data() * 1e6, expected_uv, atol=1.0)


def test_nothing_inside_a_pulse_reaches_any_result():
    clean_uv = noise_uv(190, 500)
    pulsed_uv = clean_uv.copy()
    for onset_s in ONSETS_S:
        pulsed_uv[round(onset_s * 500) : round((onset_s + 0.5) * 500)] += 1e5 * np.arange(8)
    sham, active = (analyze_night(night_of(uv, 500, ONSETS_S)) for uv in (clean_uv, pulsed_uv))
    assert as_text(active) == as_text(sham)


def test_the_artefacts_tail_leaves_coherence_alone():
    onsets_s = 10.0 + 8.5 * np.arange(20)
    clean_uv = Sleeper(250, stages=[("N3", 1)], ch_names=SITES, arousals=[]).read(190 * 250)
    on = ((np.arange(len(clean_uv)) / 250 - 10) % 8.5 < 0.5)[:, None]
    pulsed_uv = clean_uv + Artefact(SITES, 250).apply(on * np.array([1.0, -1.0]), ["AF3", "PO4"])
    sham, active = (
        analyze_night(night_of(uv, 250, onsets_s), settings=NO_ICA) for uv in (clean_uv, pulsed_uv)
    )
    assert np.ptp(pulsed_uv) > 2000
    np.testing.assert_allclose(active.coherence["change"], sham.coherence["change"], atol=0.02)
    assert "overlap the post window" in sham.warnings[0]


def test_a_lagged_rhythm_after_the_stimuli_shows_in_its_band_alone():
    samples_uv, times_s = noise_uv(190, 250), np.arange(190 * 250) / 250
    after = np.abs((times_s - 10) % 15 - 5.5) < 2.2
    for hz in (5.0, 6.0, 7.0):
        samples_uv += 10 * after[:, None] * np.sin(2 * np.pi * hz * times_s[:, None] - 0.7 * np.arange(8))
    night = night_of(samples_uv, 250, ONSETS_S)
    result = analyze_night(night, settings=NO_ICA)
    assert feature(result, "theta")["change"] > 0.3
    assert feature(result, "theta", "density")["change"] > 0.5
    assert all(abs(feature(result, band)["change"]) < 0.04 for band in ("delta", "spindle", "beta", "gamma"))
    from_mne = imaginary_coherence(clean_epochs(night, settings=NO_ICA)[1])["theta"]
    assert from_mne[np.triu_indices(8, 1)].mean() == pytest.approx(feature(result, "theta")["post"])
    assert from_text(as_text(result)).summary == result.summary


def test_ica_removes_eyes_and_heart_and_obeys_an_override():
    rng = np.random.default_rng(0)
    brain_uv = rng.laplace(0, 7, (190 * 250, 8))
    blinks_uv, beats_uv = (
        np.convolve(rng.random(len(brain_uv)) < rate / 250, size * np.hanning(width), "same")
        for rate, size, width in ((0.5, 150, 60), (1.0, 600, 12))
    )
    eeg_uv = brain_uv + np.outer(blinks_uv, [1, 1, 0.4, 0.4, 0.1, 0, 0, 0])
    eeg_uv += np.outer(beats_uv, 0.1 * np.array([1, -1, 1, -1, 0, 1, -1, 0]))
    extra_uv = np.column_stack([blinks_uv, -blinks_uv, beats_uv]) + noise_uv(190, 250, 3) / 5
    night = night_of(np.hstack([eeg_uv, extra_uv]), 250, ONSETS_S, (*SITES, "LOC", "ROC", "EKG"))
    truth = clean_epochs(night_of(brain_uv, 250, ONSETS_S), settings=NO_ICA)[0].get_data()
    removed = analyze_night(night).components.query("removed")
    assert sorted(removed["eog_r"] > 0.9) == [False, True]
    assert sorted(removed["ecg_r"] > 0.8) == [False, True]

    def error(settings):
        return np.std(clean_epochs(night, settings=settings)[0].get_data() - truth)

    assert error(NightSettings()) < 0.5 * error(NO_ICA)
    assert error(NightSettings(exclude=())) == pytest.approx(error(NO_ICA))
    with pytest.raises(InputError, match="no ICA component 9"):
        analyze_night(night, settings=NightSettings(exclude=(9,)))


@pytest.mark.parametrize("eog", [("EOG1", "EOG2"), ("EOG1",)])
def test_slow_waves_in_the_eog_cost_no_component(eog):
    names = (*SITES, *eog)
    samples_uv = Sleeper(250, stages=[("N3", 1)], ch_names=names).read(190 * 250)
    assert not analyze_night(night_of(samples_uv, 250, ONSETS_S, names)).components["removed"].any()


def test_each_rejection_is_named():
    samples_uv = noise_uv(260, 250)
    onsets_s = [3, *(25 + 15 * np.arange(15)), 239, 258]

    def post(trial):
        return slice(round((onsets_s[trial - 1] + 4.5) * 250), round((onsets_s[trial - 1] + 6.5) * 250))

    samples_uv[post(3), 2] += 900 * np.hanning(500)
    samples_uv[post(5), 1] = np.nan
    samples_uv[post(7)] *= 6
    result = analyze_night(night_of(samples_uv, 250, onsets_s, gaps=((post(9).start, 2.0),)), settings=NO_ICA)
    assert rejections(result) == {
        1: "outside the recording",
        3: "amplitude",
        5: "flat or missing",
        7: "muscle",
        9: "gap",
        16: "another stimulus",
        17: "another stimulus",
        18: "outside the recording",
    }


def test_bad_channels_stay_out_of_the_average_reference():
    samples_uv = noise_uv(190, 250)
    good = analyze_night(night_of(samples_uv[:, 3:], 250, ONSETS_S, SITES[3:]), settings=NO_ICA)
    samples_uv[:, 0], samples_uv[:, 1] = 187_500, np.nan
    samples_uv[:, 2] *= 8
    result = analyze_night(night_of(samples_uv, 250, ONSETS_S), settings=NO_ICA)
    assert result.bad_channels == {"Fp1": "flat or missing", "Fp2": "flat or missing", "F3": "noisy"}
    np.testing.assert_allclose(result.features["change"], good.features["change"], atol=1e-9)


@pytest.mark.parametrize(
    ("onsets_s", "unit", "message"),
    [
        ([], "uV", "0 usable stimuli of 0"),
        (10 + 4 * np.arange(30), "uV", "need 7.5 s between"),
        (1000 * ONSETS_S, "uV", "count seconds from"),
        (ONSETS_S, "V", "too large.*--unit"),
        (ONSETS_S, "", "no voltage unit"),
    ],
)
def test_an_unusable_night_says_why(onsets_s, unit, message):
    with pytest.raises(InputError, match=message):
        analyze_night(night_of(noise_uv(190, 100), 100, onsets_s, unit=unit))


def test_planted_slow_waves_spindles_and_their_phase():
    """One channel, as many sleep recordings have: no connectivity, but the waves."""
    times_s = np.arange(190 * 200) / 200
    since_s = (times_s - 10) % 15 - 5.0  # from the start of the up-state
    samples_uv = noise_uv(190, 200, 1)[:, 0] / 4
    samples_uv += 70 * np.sin(2 * np.pi * 0.8 * since_s) * (np.abs(since_s) < 0.625)
    peak_s = 60 / 360 / 0.8
    envelope = np.cos(np.pi * np.clip((since_s - peak_s) / 1.4, -0.5, 0.5)) ** 2
    samples_uv += 20 * envelope * np.sin(2 * np.pi * 13.5 * times_s)
    result = analyze_night(night_of(samples_uv[:, None], 200, ONSETS_S, ["C3-M2"]))
    sleep = result.sleep.set_index("measure")
    assert sleep["pre"][["slow_waves_per_min", "spindles_per_min"]].tolist() == [0, 0]
    assert sleep["post"][["slow_waves_per_min", "spindles_per_min", "coupled_share"]].tolist() == [15, 15, 1]
    assert sleep["post"][["slow_wave_uv", "spindle_uv"]].tolist() == pytest.approx([140, 20], rel=0.12)
    assert sleep["post"]["coupling_deg"] == pytest.approx(60, abs=10)
    assert sleep["post"]["coupling_r"] > 0.95
    assert result.features.empty
    assert "Connectivity needs 4" in result.warnings[-1]


def test_a_cropped_mne_raw_with_bad_spans():
    samples_uv = noise_uv(200, 250)
    raw = mne.io.RawArray(samples_uv.T * 1e-6, mne.create_info(list(SITES), 250, "eeg"), verbose="error")
    onsets_s = ONSETS_S + 10
    raw.set_annotations(mne.Annotations([*onsets_s, 39.5], [0.5] * 13, ["cue"] * 12 + ["BAD_move"]))
    raw.info["bads"] = ["Oz"]
    result = analyze_night(Night.from_mne(raw.crop(10), description="cue"), settings=NO_ICA)
    expected = analyze_night(
        night_of(samples_uv[:, :7], 250, np.delete(onsets_s, 1), SITES[:7]), settings=NO_ICA
    )
    assert rejections(result) == {2: "gap"}
    np.testing.assert_allclose(result.coherence["change"], expected.coherence["change"], atol=1e-6)


def test_real_sleep_keeps_its_components_and_loses_its_artefact(data, tmp_path):
    """Its single EOG channel follows the slow waves. Deep sleep ends at 990 s, in a large artefact."""
    (tmp_path / "events.csv").write_text(
        "onset,duration\n" + "".join(f"{s},0.5\n" for s in range(20, 1480, 15))
    )
    result = analyze_night(read_night(data / "sleep" / "napview.edf", events=tmp_path / "events.csv"))
    assert not result.components["removed"].any()
    assert result.n_kept > 85
    assert result.trials.query("rejected != ''")["onset_s"].between(980, 1100).any()
    slow_s = result.waves.query("kind == 'slow_wave'")["time_s"]
    assert (slow_s < 990).mean() > 0.85
