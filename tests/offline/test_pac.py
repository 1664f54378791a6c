import json

import mne
import numpy as np
import pytest
from scipy import stats

from controller.errors import InputError
from offline.pac import analysis, analyze_pac
from offline.pac.modulation import modulation_index
from offline.pac.report import pac_outcome
from simulators.planted.coupling import coloured_noise, nested_rhythms
from tests.offline.core_install import core_upstate

SFREQ, BANDS = 250.0, ((4, 8), (35, 90))


def measure(slow, fast=None, **options):
    return analyze_pac(slow, slow if fast is None else fast, SFREQ, *BANDS, **options)


def exact_mi(depth):
    edges = np.linspace(0, 2 * np.pi, 19)
    shares = np.diff(edges - depth * np.cos(edges)) / (2 * np.pi)
    return stats.entropy(shares, np.full(18, 1 / 18)) / np.log(18)


def test_the_index_runs_from_uniform_to_one_bin():
    assert modulation_index(np.array([np.ones(18), np.eye(18)[3]])) == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("sfreq", "slow_hz", "fast_hz", "bands"),
    [(500, 6, 60, BANDS), (100, 0.8, 14, ((0.5, 1.2), (11, 17))), (160, 10, 55, ((8, 12), (30, 80)))],
)
def test_a_pure_sine_gives_the_closed_form_and_a_small_p(sfreq, slow_hz, fast_hz, bands):
    times = np.arange(120 * sfreq) / sfreq
    slow = np.sin(2 * np.pi * slow_hz * times)
    data = 5000 + 20 * times + slow + 0.2 * (1 - 0.6 * slow) * np.sin(2 * np.pi * fast_hz * times)
    found = analyze_pac(data, data, sfreq, *bands)
    assert found.mi == pytest.approx(exact_mi(0.6), rel=0.04)
    assert found.preferred_deg == pytest.approx(270, abs=3)
    assert found.p < 0.002


@pytest.mark.parametrize("diffusion", [0.0, 2.0])
def test_p_is_uniform_without_coupling(diffusion):
    rng = np.random.default_rng(1)
    p = [
        measure(nested_rhythms(rng, 20, SFREQ, 0, diffusion=diffusion), n_permutations=99).p
        for _ in range(100)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_an_amplitude_that_follows_another_rhythm_of_the_band_is_no_coupling():
    rng = np.random.default_rng(2)
    pairs = [[nested_rhythms(rng, 30, SFREQ, 0.8, diffusion=2) for _ in range(2)] for _ in range(40)]
    assert np.mean([measure(*pair, n_permutations=99).p <= 0.05 for pair in pairs]) <= 0.15


def test_missing_flat_and_broken_stretches_are_left_out():
    data = nested_rhythms(np.random.default_rng(3), 80, SFREQ, 0.6)
    clean = measure(data)
    data[1000:1010], data[4000:9000] = np.nan, 900.0
    data[15_000:] += 10_000
    found = measure(data, breaks=[15_000])
    assert found.mi == pytest.approx(clean.mi, rel=0.15)
    assert 55 < found.used_s < 60
    assert "flat, missing" in found.warnings[0]


def test_a_long_recording_gives_the_same_in_pieces(monkeypatch):
    data = nested_rhythms(np.random.default_rng(4), 120, SFREQ, 0.6)
    whole = measure(data)
    monkeypatch.setattr(analysis, "_PIECE", 7001)
    assert measure(data).mi == pytest.approx(whole.mi, rel=0.02)


def test_without_permutations_there_is_an_index_and_no_p():
    data = nested_rhythms(np.random.default_rng(4), 20, SFREQ, 0.6)
    outcome = pac_outcome(measure(data, n_permutations=0), ())
    assert json.loads(outcome.as_json()).items() >= {"mi": measure(data).mi, "p": None}.items()
    assert outcome.figures["pac"].render("pdf").startswith(b"%PDF")


def test_bad_input_is_named():
    noise = coloured_noise(np.random.default_rng(5), (5000,), SFREQ)
    for data in (np.zeros(5000), noise[:200], noise[:1], noise * np.nan):
        with pytest.raises(InputError, match="whole cycles"):
            measure(data)
    for band in ((8, 4), (0, 4), (1e-320, 4), (100, 200), (np.nan, 4)):
        with pytest.raises(InputError, match=r"--amplitude-band .* 125 Hz"):
            analyze_pac(noise, noise, SFREQ, (4, 8), band)
    assert "hides part" in analyze_pac(noise, noise, SFREQ, (4, 8), (58, 62)).warnings[0]


def test_the_command(tmp_path):
    rng = np.random.default_rng(6)
    data = 1e-5 * np.array([nested_rhythms(rng, 30, SFREQ, depth) for depth in (0, 0.8)])
    mne.io.RawArray(data, mne.create_info(["EEG Fz", "EEG Oz"], SFREQ, "eeg")).save(tmp_path / "a_raw.fif")
    options = "--phase Oz --amplitude oz --phase-band 4 8 --amplitude-band 35 90 --json --out out"
    result = core_upstate("analyze", "pac", "a_raw.fif", *options.split(), cwd=tmp_path)
    found = json.loads(result.stdout)
    assert found["p"] < 0.002
    assert exact_mi(0.4) < found["mi"] < exact_mi(0.8)
    assert found["preferred_deg"] == pytest.approx(90, abs=10)
    assert json.loads((tmp_path / "out" / "pac.json").read_text()) == found
    assert (tmp_path / "out" / "pac.png").read_bytes().startswith(b"\x89PNG")


def test_a_blinded_session_is_refused(make_session, upstate):
    night = make_session(np.zeros((200, 1)), session={"allocation": "allocation.json", "visit": 1})
    options = "--phase F3 --amplitude F3 --phase-band 4 8 --amplitude-band 35 90"
    result = upstate("analyze", "pac", night / "session.json", *options.split())
    assert (result.returncode, "upstate unblind" in result.stderr) == (2, True)
