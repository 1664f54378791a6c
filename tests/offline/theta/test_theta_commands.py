import mne
import numpy as np
import pytest

from controller.errors import InputError
from offline.theta.reading import read_rest
from simulators.planted.rest import resting_eeg
from tests.offline.heads import analyze


def rest_of(head, deep_nam, seconds):
    rng = np.random.default_rng(deep_nam)
    return resting_eeg(head.info, head.leads, rng, seconds=seconds, moments_nam=(deep_nam, 300, 300))


def test_from_a_session_and_a_file_to_the_change_in_theta(eeg, make_session, tmp_path):
    forward = tmp_path / "eeg-fwd.fif"
    mne.write_forward_solution(forward, eeg.forward, verbose="error")
    pre, post = rest_of(eeg, 600, 90), rest_of(eeg, 900, 60)
    post.raw.save(tmp_path / "post_raw.fif", verbose="error")
    stimulus = {"type": "stimulus", "time_s": 75.0, "decided_s": 74.0, "duration_s": 15.0, "pattern": "block"}
    names = [f"EEG {name.upper()}-Ref" for name in eeg.info.ch_names] + ["VEOG", "HEOG"]
    session = make_session(pre.raw.get_data().T * 1e6, [stimulus], names=names)

    bursts = analyze("theta-bursts", session, "--window", 10, 90, "--out", tmp_path / "pre")
    expected_s = pre.burst_times_s[(pre.burst_times_s > 10.4) & (pre.burst_times_s < 69.6)]
    assert bursts["times_s"] == pytest.approx(expected_s, abs=0.2)
    assert bursts["bad_channels"] == ["T8"]
    epochs = tmp_path / "pre" / "theta-bursts-epo.fif"
    deep = analyze("deep-sources", epochs, "--forward", forward, "--out", tmp_path / "pre")
    assert [source["name"] for source in deep["sources"] if source["supported"]] == ["Left-Hippocampus"]

    result = analyze(
        "theta", epochs, tmp_path / "post_raw.fif", "--forward", forward, "--out", tmp_path / "both"
    )
    power = result["measures"]["power:Left-Hippocampus"]
    assert power["post"] / power["pre"] == pytest.approx(1.5**2, rel=0.25)
    assert "Right-Hippocampus" in result["warnings"][0]
    assert {path.name for path in (tmp_path / "both").glob("[!.]*")} == {
        "theta.json",
        "theta.png",
        "theta-post.png",
    }
    with pytest.raises(InputError, match="PRE and POST are the same"):
        analyze("theta", epochs, epochs, "--forward", forward, "--out", tmp_path)


def test_a_fif_keeps_its_marks_and_eog_can_be_a_difference(eeg, tmp_path):
    raw = rest_of(eeg, 0, 12).raw.crop(2).rename_channels({"Oz": "Pulse"})
    raw.info["bads"] = ["Cz"]
    raw.annotations.append(raw.first_time + 5, 1, "BAD cough")
    raw.save(tmp_path / "rest_raw.fif", verbose="error")
    rest = read_rest(tmp_path / "rest_raw.fif", eeg.forward, eog=["veog-Fp1"], window_s=(1, 9))
    assert (rest.eog, rest.raw.info["bads"]) == ([("VEOG", "Fp1")], ["Cz"])
    assert rest.raw.annotations.onset == pytest.approx([4])
    np.testing.assert_allclose(rest.raw.get_data("C3"), raw.get_data("C3", 200, 1800), rtol=1e-5)
    with pytest.raises(InputError, match='no channel "LOC"'):
        read_rest(tmp_path / "rest_raw.fif", eog=["LOC"])
    with pytest.raises(InputError, match="lasts 10 s"):
        read_rest(tmp_path / "rest_raw.fif", window_s=(0, 360))


def test_a_blinded_session_is_refused_until_it_is_unblinded(make_session):
    night = make_session(np.zeros((400, 1)), session={"allocation": "allocation.json", "visit": 1})
    with pytest.raises(InputError, match="upstate unblind"):
        read_rest(night)
    (night / "unblinded.jsonl").write_text('{"condition": "sham"}\n')
    assert read_rest(night).raw.n_times == 400


def test_a_file_without_a_unit_asks_for_the_option(tmp_path):
    (tmp_path / "rest.csv").write_text("Fz,Cz\n" + "0.02,-0.01\n0.01,0.03\n" * 200)
    with pytest.raises(InputError, match="--unit"):
        read_rest(tmp_path / "rest.csv", sfreq=200)
    volts = read_rest(tmp_path / "rest.csv", sfreq=200, unit="mV").raw.get_data()
    assert volts[:, 0] == pytest.approx([20e-6, -10e-6])
