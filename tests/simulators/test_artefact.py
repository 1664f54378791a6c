from itertools import combinations

import numpy as np
import pytest

from simulators.artefact import Artefact
from simulators.sleeper import eeg_names
from simulators.sleeper.montage import DEFAULT_CHANNELS

SFREQ = 500
PAIR = ["F3", "P4"]


def pulse(seconds=8):
    """1 mA from 1 s to 2 s."""
    current_ma = np.zeros((seconds * SFREQ, 2))
    current_ma[SFREQ : 2 * SFREQ] = [1, -1]
    return current_ma


def test_it_follows_the_current_without_delay_and_is_largest_at_the_electrodes():
    uv = Artefact(DEFAULT_CHANNELS, SFREQ).apply(pulse(), PAIR)
    assert not uv[:SFREQ].any()
    assert np.ptp(uv[SFREQ]) > 5000
    assert [DEFAULT_CHANNELS[index] for index in (uv[SFREQ].argmax(), uv[SFREQ].argmin())] == PAIR


@pytest.mark.parametrize("seed", range(3))
def test_no_pair_of_electrodes_hides_from_the_mean_of_the_detection_sites(seed):
    artefact = Artefact(DEFAULT_CHANNELS[:13], SFREQ, seed=seed)
    pairs = combinations([*eeg_names(23), "M1", "M2", "anode"], 2)
    means_uv = np.abs([artefact.apply(np.array([[1.0, -1.0]]), pair).mean() for pair in pairs])
    assert np.median(means_uv) > 1000
    assert np.quantile(means_uv, 0.05) > 50


def test_the_tail_decays_with_its_time_constant():
    uv = Artefact(["F3"], SFREQ, decay_s=2).apply(pulse(), PAIR)[:, 0]
    assert uv[2 * SFREQ] > 50
    assert uv[5 * SFREQ] / uv[3 * SFREQ] == pytest.approx(np.exp(-1), rel=1e-4)


def test_it_is_linear_in_current_and_gain():
    uv = Artefact(["Cz"], SFREQ, uv_per_ma=1000).apply(pulse(), PAIR)
    assert Artefact(["Cz"], SFREQ, uv_per_ma=3000).apply(-2 * pulse(), PAIR) == pytest.approx(
        -6 * uv, rel=1e-5
    )


def test_chunks_without_electrodes_carry_the_tail_on_until_it_is_gone():
    whole = Artefact(DEFAULT_CHANNELS, SFREQ).apply(pulse(40), PAIR)
    artefact = Artefact(DEFAULT_CHANNELS, SFREQ)
    parts = [
        artefact.apply(part, PAIR) if part.any() else artefact.apply(part[:, :0], [])
        for part in np.split(pulse(40), [0, *range(0, 40 * SFREQ, 37)])
    ]
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=0.01)
    assert not parts[-1].any()


def test_a_mismatch_is_refused():
    with pytest.raises(ValueError, match="shape"):
        Artefact(["Cz"], SFREQ).apply(pulse(), ["F3"])
    with pytest.raises(ValueError, match="positive"):
        Artefact(["Cz"], SFREQ, decay_s=0)
