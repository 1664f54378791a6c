import numpy as np
import pytest
from scipy import signal

from controller.errors import InputError
from controller.session import read_session
from dsp.phase import true_phase_deg
from simulators.planted.study import simulate_night, simulate_study


def night(folder, condition, **effect):
    simulate_night(folder, "P01", condition, np.random.default_rng(0), **effect)
    session = read_session(folder)
    onsets = [round(250 * stimulus["time_s"]) for stimulus in session.of_type("stimulus")]
    return session, session.read(0, session.n_samples), np.array(onsets)


def test_a_sham_night_is_a_sound_session_with_stimuli_on_up_states(tmp_path):
    session, eeg_uv, onsets = night(tmp_path, "sham")
    assert (session.closed, session.warnings, session.condition, len(onsets)) == (True, (), "sham", 16)
    assert session.timing()["samples"].sum() == len(eeg_uv)
    assert np.abs(true_phase_deg(eeg_uv[:, :13].mean(axis=1), 250)[onsets]).max() < 20
    assert np.abs(eeg_uv[:, :13]).max() < 500


def test_the_effect_and_the_artefact_are_in_the_eeg(tmp_path):
    _, null_uv, onsets = night(tmp_path / "null", "active")
    added_uv = (night(tmp_path / "planted", "active", spindle_gain=1.0)[1] - null_uv)[:, 0]
    assert np.abs(null_uv[onsets + 60, :13]).max(axis=1).min() > 500
    assert not added_uv[onsets[:, None] + np.arange(-1600, -600)].any()
    hz, power = signal.welch(added_uv[onsets[:, None] + np.arange(875, 1875)], 250, nperseg=500)
    assert power[:, (hz >= 12) & (hz <= 15)].sum() > 0.95 * power.sum() > 0


def test_a_seed_fixes_the_study_and_nothing_is_overwritten(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        simulate_study(tmp_path / name, 1, planted=False, seed=seed)
    for file in ("P01/sham/eeg.eeg", "behaviour.csv"):
        a, b, c = ((tmp_path / name / file).read_bytes() for name in "abc")
        assert a == b != c
    with pytest.raises(InputError, match="not an empty folder"):
        simulate_study(tmp_path / "a", 1, planted=False)
