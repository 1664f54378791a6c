import json

import mne
import numpy as np
import pytest

from controller.errors import InputError
from simulators.planted.head import HESCHL_MM
from simulators.planted.sources import bilateral_epochs, field_of, mirror_pair
from tests.offline.core_install import core_upstate
from tests.offline.heads import analyze, small_head


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, head = tmp_path_factory.mktemp("étude"), small_head("meg")
    mne.write_forward_solution(folder / "meg-fwd.fif", head.forward, verbose="error")
    fields = [field_of(head.leads, source) for source in mirror_pair(head.leads, HESCHL_MM, "Cortex")]
    for seed in range(4):
        epochs = bilateral_epochs(head.info, *fields, "correlated", 0, np.random.default_rng(seed))
        epochs.save(folder / f"{seed}-epo.fif", verbose="error")
    return folder


def test_from_epochs_to_a_group(folder, meg):
    forward, outs = ("--forward", folder / "meg-fwd.fif"), [folder / f"out{seed}" for seed in range(4)]
    done = core_upstate("analyze", "sources", folder / "0-epo.fif", *forward, "--out", outs[0], "--json")
    assert json.loads(done.stdout)["best"] == "correlated:all"
    assert "correlate above 0.7" in done.stderr
    for seed in (1, 2, 3):
        analyze("sources", folder / f"{seed}-epo.fif", *forward, "--out", outs[seed], "--window", 0, 1)
    group = analyze("compare-priors", *outs, "--out", folder / "group")
    assert (
        max(group["models"].items(), key=lambda item: item[1]["protected_exceedance"])[0] == "correlated:all"
    )
    with np.load(folder / "group" / "compare-priors.npz") as maps:
        planted = list(mirror_pair(meg.leads, HESCHL_MM, "Cortex"))
        assert (maps["t"][0, planted] > 0).all()
        assert (maps["p_fdr"][0, planted] < 0.05).all()
    assert (folder / "group" / "compare-priors.png").read_bytes().startswith(b"\x89PNG")

    with pytest.raises(InputError, match=r"other input .*0-epo.fif"):
        analyze("sources", folder / "1-epo.fif", *forward, "--out", outs[0])
    with pytest.raises(InputError, match="each participant once"):
        analyze("compare-priors", *outs, outs[0], "--out", folder / "twice")
    with pytest.raises(InputError, match="no readable result"):
        analyze("compare-priors", *outs, folder, "--out", folder / "twice")


def test_an_average_is_inverted_too(folder, tmp_path):
    mne.read_epochs(folder / "0-epo.fif", verbose="error").average().save(
        tmp_path / "0-ave.fif", verbose="error"
    )
    options = ("--forward", folder / "meg-fwd.fif", "--window", 0, 0.9, "--out", tmp_path / "out")
    assert analyze("sources", tmp_path / "0-ave.fif", *options)["best"] == "correlated:all"


@pytest.mark.parametrize(
    ("epochs", "forward", "options", "message"),
    [
        ("meg-fwd.fif", "meg-fwd.fif", (), "not a readable file of epochs"),
        ("0-epo.fif", "0-epo.fif", (), "not a readable forward model"),
        ("0-epo.fif", "absent-fwd.fif", (), "There is no file"),
        ("0-epo.fif", "meg-fwd.fif", ("--window", 0, 3), "run from 0 to 0.995 s"),
        ("0-epo.fif", "meg-fwd.fif", ("--pairs", "insula"), "Name one of its regions"),
        ("0-epo.fif", "meg-fwd.fif", ("--pairs", " , "), "--pairs is empty"),
    ],
)
def test_bad_input_is_named(folder, tmp_path, epochs, forward, options, message):
    with pytest.raises(InputError, match=message):
        analyze("sources", folder / epochs, "--forward", folder / forward, "--out", tmp_path, *options)
    assert not list(tmp_path.iterdir())
