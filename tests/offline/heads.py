"""Small heads for the source analyses, built once, and their commands run within the test's process."""

import json
from functools import cache
from types import SimpleNamespace

import mne
from typer.testing import CliRunner

from offline.commands.analyze import analyze as commands
from offline.sources.leads import lead_fields
from simulators.planted import eeg_info, make_forward, meg_info


@cache
def small_head(kind):
    info = eeg_info() if kind == "eeg" else meg_info()
    if kind == "meg":
        info = mne.pick_info(info, range(0, len(info.ch_names), 2))
    forward = make_forward(info, n_per_hemisphere=600)
    return SimpleNamespace(info=info, forward=forward, leads=lead_fields(forward))


def analyze(*args):
    result = CliRunner().invoke(commands, [*map(str, args), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
