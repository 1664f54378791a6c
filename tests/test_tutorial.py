"""The tutorial, followed as written: its files are saved, its commands run, and its buttons pressed."""

import csv
import html
import json
import re
import shlex
import time
import urllib.request
from pathlib import Path

import mne
import pytest

from controller.session import read_session
from drivers.current_log import CurrentReader
from tests.live import finish
from tests.night import logged, wait_for

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
# A busy test machine sends late, and starts its simulators slowly.
PATIENCE = ("--set", "safety.max_late_ms=50", "--set", "eeg.wait_s=60")
# With this seed the visit is active, the arm with artefact and with current to account for.
ADDED = {"allocate": ("--seed", 2), "check": PATIENCE, "calibrate": PATIENCE, "run": PATIENCE}


def steps(text):
    """Yield (name, content) for each file to save, and (None, line) for each command."""
    for before, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            yield re.findall(r"Save this as `(.+?)`", before)[-1], block
        else:
            yield from ((None, line) for line in block.splitlines())


def attend(night, folder):
    """Arm and stop from the console. Return the lines that were read to find it."""
    opening = [night.stdout.readline() for _ in range(3)]
    address = opening[0].removeprefix("Console: ").strip()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def press(command):
        with direct.open(f"{address}command", json.dumps({"command": command}).encode(), 30) as answer:
            return json.load(answer)["refused"] is None

    wait_for(lambda: logged(folder, "state"))
    wait_for(lambda: press("arm"), every_s=1)
    wait_for(lambda: len(logged(folder, "stimulus")) >= 8, 300, every_s=1)
    time.sleep(1)  # for the last pulse to reach the recording
    assert press("stop")
    return "".join(opening[1:])


def follow(text, folder, spawn):
    """Return what each command printed, in order."""
    printed = []
    for name, content in steps(text):
        if name:
            (folder / name).write_text(content, encoding="utf-8")
            continue
        program, *words = shlex.split(content)
        assert program == "upstate"
        if words[-1] == "&":
            assert spawn(*words[:-1], cwd=folder).stdout.readline().endswith("Ctrl-C stops.\n")
            continue
        process = spawn(*words, *ADDED.get(words[0], ()), cwd=folder)
        opening = attend(process, folder / words[words.index("--out") + 1]) if "--console" in words else ""
        printed.append((words[0], opening + finish(process, timeout_s=300)))
    return printed


def test_the_tutorial(spawn, stream_name, tmp_path):
    text = PAGE.read_text(encoding="utf-8")
    printed = follow(text.replace("Tutorial-", f"{stream_name}-"), tmp_path, spawn)
    said = dict(printed)
    tag, night = (read_session(tmp_path / "study" / "P01" / name) for name in ("tag1", "night1"))

    assert said["check"].endswith("Ready.\n") and "warning" not in said["check"]
    assert "Found 5 of 5" in said["calibrate"]
    assert float(re.search(r"latency_ms = (.*)", said["calibrate"])[1]) == pytest.approx(32, abs=8)

    tagged = {one["pattern"]: one["details"]["group"] for one in tag.of_type("stimulus")}
    cues = [one["pattern"] for one in night.of_type("stimulus")]
    library = json.loads((tmp_path / "stamps.json").read_text())
    assert set(tagged) == {pattern["name"] for pattern in library["patterns"]}
    assert set(cues) == {pattern for pattern, group in tagged.items() if group == "Tag & Cue"}
    assert [one["source"] for one in night.of_type("command") if one["command"] == "arm"][-1] == "console"

    # Current flowed, as unblinding says; and nothing said so before.
    record = CurrentReader(tmp_path / "current.jsonl")
    record.refresh()
    assert "night1: P01, visit 1: active" in said["unblind"]
    assert len(record.deliveries) == 5 + len(tagged) + len(cues)
    names = [name for name, _ in printed]
    for _, output in printed[names.index("run") : names.index("unblind")]:
        assert not re.search("active|sham", output)

    assert "P01, visit 1, blinded" in said["run"]
    assert all(
        html.escape(group) in (tag.folder / "report.html").read_text("utf-8") for group in tagged.values()
    )

    assert len(mne.read_annotations(tmp_path / "night1.edf").description) >= len(cues)
    (events,) = (tmp_path / "study-bids").glob("sub-P01/ses-night1/eeg/*_events.tsv")
    with events.open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["trial_type"] == "stimulus"]
    assert [(row["pattern"], row["condition"]) for row in rows] == [(cue, "active") for cue in cues]

    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert summary["nights"] == 12 and summary["auc"] > 0.75
    for path in re.findall(r"(?:Open|Look at) `(.+?)`", text):
        assert (tmp_path / path).stat().st_size > 5000, path
