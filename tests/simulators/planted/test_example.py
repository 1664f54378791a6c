import mne

from tests.offline.core_install import core_upstate
from tests.offline.heads import analyze


def test_the_example_files_hold_what_the_docs_say(tmp_path):
    done = core_upstate("simulate", "sources", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    options = "--forward", tmp_path / "meg-fwd.fif", "--out", tmp_path / "P8"
    assert analyze("sources", tmp_path / "P8-epo.fif", *options)["best"] == "correlated:all"
    model = analyze("crossover", tmp_path / "visits.csv", "--outcome", "theta", "--moderator", "memory")
    assert model["effects"]["interaction"]["low"] > 0
    forward = mne.read_forward_solution(tmp_path / "eeg-fwd.fif", verbose="error")
    assert [space["nuse"] for space in forward["src"][:2]] == [2000, 2000]
    assert mne.io.read_raw_fif(tmp_path / "post_raw.fif", verbose="error").ch_names[:62] == forward.ch_names
