"""Whole studies, from simulated EEG, through the commands and on real worker processes."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from controller.errors import FaultError, InputError
from controller.session import read_session
from offline.commands.analyze import analyze
from offline.export import export_edf
from offline.sleep import NightSettings, analyze_night, read_night, write_night
from offline.study import Workers, analyze_study, write_study
from offline.study import workers as workers_module
from offline.study.cache import analyze_nights, as_text
from offline.study.folds import Features
from offline.study.nights import find_nights
from offline.study.prediction import cross_validate

QUICK = NightSettings(ica=False)


@pytest.fixture(scope="module")
def study(tmp_path_factory, upstate):
    folder = tmp_path_factory.mktemp("study") / "étude <1>"
    done = upstate(
        "simulate", "study", "--out", folder, "--participants", 8, "--effect", "planted", timeout=600
    )
    assert done.returncode == 0, done.stderr
    return folder


def copy_of(study, tmp_path, n):
    for number in range(1, n + 1):
        shutil.copytree(study / f"P0{number}", tmp_path / "study" / f"P0{number}")
    return tmp_path / "study"


def edit_session(folder, **values):
    info = json.loads((folder / "session.json").read_text())
    info["config"]["session"] |= values
    (folder / "session.json").write_text(json.dumps(info))


def test_the_planted_study_and_its_cache(study, upstate, tmp_path):
    done = upstate(
        "analyze", "study", study, "--out", tmp_path, "--json", "--permutations", 3, "--jobs", 2, timeout=900
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["auc"] > 0.8
    assert summary["classification_features"][0].startswith("spindle")
    assert [row["band"] for row in summary["coherence"] if row["p_fdr"] < 0.05] == ["spindle"]
    assert summary["rmse"] > 0 < summary["rmse_intercept"]
    assert "Nights: 16 of 16" in done.stderr
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "étude &lt;1&gt;" in page
    assert page.count("<img") >= 6

    again = json.loads(json.dumps(analyze_study(study, tmp_path / "cache", n_permutations=3).summary))
    assert again.pop("nights_cached") == 16
    assert again == {key: summary[key] for key in again}


def test_bad_nights_are_named_and_the_rest_is_analysed(study, tmp_path):
    folder = copy_of(study, tmp_path, 8)
    os.truncate(folder / "P01" / "sham" / "eeg.eeg", 100_001)
    edit_session(folder / "P02" / "active", condition=None, allocation="a.json", visit=1)
    (folder / "P02" / "sham" / "session.json").unlink()
    result = analyze_study(
        folder, tmp_path / "cache", settings=QUICK, measures=["mean_coherence"], n_permutations=0
    )
    summary = result.summary
    assert summary["participants"] == 6
    left_out = summary["nights_left_out"]
    assert list(left_out) == ["P01/sham", "P02/active", "P02/sham"]
    assert "0 usable stimuli" in left_out["P01/sham"]
    assert "upstate unblind" in left_out["P02/active"]
    assert summary["classification_features"][0] == "spindle_mean_coherence"
    assert summary["rmse"] is None
    assert "No permutation test was run" in summary["warnings"][-1]
    assert "upstate unblind" in write_study(result, tmp_path / "out").read_text("utf-8")


def test_too_few_participants_are_refused_with_the_reasons(study, tmp_path):
    folder = copy_of(study, tmp_path, 2)
    shutil.rmtree(folder / "P02" / "sham")
    with pytest.raises(InputError, match=r'(?s)the models need 6.*"P02" has no usable sham night'):
        analyze_study(folder, tmp_path / "cache", settings=QUICK)


def test_a_failed_study_leaves_nothing_but_its_finished_nights(study, tmp_path):
    folder, out = copy_of(study, tmp_path, 1), tmp_path / "results"

    def fail(*options):
        command = ["study", str(folder), "--out", str(out), "--no-ica", "--jobs", "1", *options]
        assert "the models need 6" in str(CliRunner().invoke(analyze, command).exception)

    fail("--bad-channels", "Nope")
    assert not out.exists()
    fail()
    assert list(out.iterdir()) == [out / "cache"]
    assert all(night.cached for night in analyze_nights(find_nights(folder), QUICK, out / "cache", Workers()))


@pytest.mark.parametrize("header", ["eeg.vhdr", "session.json"])
def test_a_session_listed_by_its_header_is_checked_like_any_other(study, tmp_path, header):
    (tmp_path / "nights.csv").write_text(
        f"recording,participant,condition\n{study / 'P01' / 'sham' / header},P01,active\n", "utf-8"
    )
    assert "It was sham" in find_nights(tmp_path)[0].problem


def test_a_nights_page_names_its_participant_as_text(study, tmp_path):
    night = (copy_of(study, tmp_path, 1) / "P01" / "sham").rename(tmp_path / "night1")
    edit_session(night, participant="<b>Zoë</b>")
    page = write_night(analyze_night(read_night(night), settings=QUICK), tmp_path / "out").read_text("utf-8")
    assert "<h1>&lt;b&gt;Zoë&lt;/b&gt; · night1</h1>" in page
    assert "sham" not in re.sub('src="[^"]*"', "", page)


def test_the_cache_follows_files_and_settings(study, tmp_path):
    folder = copy_of(study, tmp_path, 1)

    def cached(settings=QUICK):
        return [
            night.cached
            for night in analyze_nights(find_nights(folder), settings, tmp_path / "cache", Workers())
        ]

    assert cached() == [False, False]
    assert cached() == [True, True]
    os.truncate(folder / "P01" / "sham" / "eeg.eeg", 3_000_000)
    assert cached() == [True, False]
    assert cached(NightSettings(ica=False, weighted=True)) == [False, False]
    for path in (tmp_path / "cache").iterdir():
        os.truncate(path, 99)
    assert cached() == [False, False]


def test_a_list_of_nights_takes_another_systems_recording(study, tmp_path):
    night = study / "P01" / "active"
    export_edf(night, tmp_path / "other.edf")
    lines = [f"{1000 * s['time_s']:.0f};0,5;pulse" for s in read_session(night).of_type("stimulus")]
    (tmp_path / "pulses.csv").write_text("\n".join(["Onset (ms);Duration;Type", "0;30;N3", *lines]))
    (tmp_path / "nights.csv").write_text(
        "Recording;Events;Event type;Participant;Condition;Bad channels\nother.edf;pulses.csv;pulse;X;Active;oz\n"
        f"{night};;;;;Oz\n{study / 'P01' / 'sham'};;;;active\nlost.edf;;;Y;sham\n",
        "utf-8",
    )
    other, own, mislabelled, lost = analyze_nights(
        find_nights(tmp_path), QUICK, tmp_path / "cache", Workers()
    )
    assert (other.participant, other.condition, own.participant) == ("X", "active", "P01")
    assert "Oz" not in other.result.ch_names
    assert other.result.coherence["change"].tolist() == pytest.approx(
        own.result.coherence["change"].tolist(), abs=0.005
    )
    assert "It was sham" in mislabelled.problem
    assert "does not exist" in lost.problem


def test_one_night_through_the_command(study, upstate, tmp_path):
    night = copy_of(study, tmp_path, 1) / "P01" / "active"
    summary = json.loads(upstate("analyze", "session", night, "--exclude", "3,7", "--json").stdout)
    assert (summary["kept"], summary["removed_components"], len(summary["features"])) == (16, [3, 7], 54)
    assert (night / "analysis" / "analysis.html").read_text("utf-8").count(">removed<") == 2
    (tmp_path / "trials.csv").write_text("mine")
    with pytest.raises(InputError, match=r"trials\.csv.* never overwritten"):
        write_night(analyze_night(read_night(night), settings=QUICK), tmp_path)
    assert (tmp_path / "trials.csv").read_text() == "mine"
    edit_session(night, condition=None, allocation="a.json", visit=1)
    done = upstate("analyze", "session", night)
    assert (done.returncode, done.stdout) == (2, "")
    assert "upstate unblind" in done.stderr


def test_a_local_process_that_dies_costs_only_its_own_task():
    tasks = ["1 + 1", "__import__('os')._exit(1)", "1 / 0", "2 + 2"]
    with Workers(jobs=2) as workers:
        outcomes = dict(workers.each(eval, tasks))
    assert (outcomes[0], outcomes[3]) == (2, 4)
    assert "died" in str(outcomes[1])
    assert "ZeroDivisionError" in str(outcomes[2])


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on the loopback, and a way to add workers. No nanny restarts them."""
    processes, address_file = [], tmp_path / "scheduler.json"

    def start(module, *args):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{module}",
            *local,
            "--scheduler-file",
            address_file,
            *args,
        ]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return processes[-1]

    scheduler = start("dask_scheduler", "--port", "0")
    try:
        while not (address_file.exists() and address_file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(address_file.read_text())["address"]
        yield address, lambda: start("dask_worker", "--no-nanny", "--nthreads", "1")
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_worker_killed_in_the_middle_loses_nothing(study, tmp_path, cluster):
    address, add_worker = cluster
    nights = find_nights(study)[:8]
    first = add_worker()

    def progress(step, done, total):
        # It is the only worker so far, so it holds the nights that are running and queued.
        if done == 1:
            first.kill()
            add_worker()
            add_worker()

    with Workers(scheduler=address, progress=progress) as workers:
        remote = analyze_nights(nights, NightSettings(), tmp_path / "remote", workers)
        data = Features(*np.random.default_rng(0).normal(size=(2, 6, 3)), np.arange(6.0))
        workers.progress = lambda *_: None
        tables = [
            cross_validate(data, list("abcdef"), list("ABC"), 0, 0, w).probabilities
            for w in (workers, Workers())
        ]
    local = analyze_nights(nights, NightSettings(), tmp_path / "local", Workers())
    assert first.wait() != 0
    assert [as_text(night.result) for night in remote] == [as_text(night.result) for night in local]
    assert tables[0].equals(tables[1])


def test_a_cluster_without_workers_does_not_hang(cluster, monkeypatch):
    monkeypatch.setattr(workers_module, "NO_WORKER_S", 0.1)
    with Workers(scheduler=cluster[0]) as workers, pytest.raises(FaultError, match="no worker"):
        workers.map(abs, [1], "Test")


def test_no_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(workers_module, "CONNECT_S", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"), Workers(scheduler=address):
            pass


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a.edf,,,\n./a.edf,,,", "Line 3 .* listed before"),
        ("a.edf,verum,,", "Line 2 .* Write active or sham"),
        ("a.edf,sham,eyes,", "Line 2 .* ICA components"),
        ("a.edf,sham,,fast", "Line 2 .* Give it in Hz"),
    ],
)
def test_a_wrong_row_in_the_list_of_nights_is_named(tmp_path, rows, message):
    (tmp_path / "nights.csv").write_text(f"recording,condition,exclude,sfreq\n{rows}\n")
    with pytest.raises(InputError, match=message):
        find_nights(tmp_path)
