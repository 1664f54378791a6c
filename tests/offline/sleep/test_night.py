import numpy as np
import pytest

from controller.errors import InputError
from offline.sleep import read_night
from offline.sleep.events import read_events


def events(tmp_path, text, event_type=None):
    (tmp_path / "events.tsv").write_text(text, "utf-8")
    return read_events(tmp_path / "events.tsv", event_type)


@pytest.mark.parametrize(
    ("text", "event_type", "ignored"),
    [
        ("onset,duration\n30,1\n12.5,0.5\n", None, ""),
        ("Night 2\n\nOnset (ms);Duration (ms)\n12500;500\n30000;1000\n", None, ""),
        ("onset\tduration\ttrial_type\n12.5\t0.5\tstimulus\n20\tn/a\tgap\n30\t1\tStimulus.\n", None, "gap"),
        ("start;duration;event\n12,5;0,5;S 1\n20;30;N3\n30;1;S 2\n", "S 1,S 2", "N3"),
    ],
)
def test_event_tables(tmp_path, text, event_type, ignored):
    spans_s, warnings = events(tmp_path, text, event_type)
    assert spans_s.tolist() == [[12.5, 13], [30, 31]]
    assert "".join(warnings).partition(": ")[2].rstrip(".") == ignored


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset\n1\n", 'no column "duration"'),
        ("onset,duration\n1,-1\n", "Line 2 .*negative"),
        ("onset,duration\n23:10:05,1\n", "Line 2 .*not a plain number"),
        ("onset,duration,type\n1,1,A\n2,1,B\n", "types are: A, B. .*--event-type"),
    ],
)
def test_bad_event_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        events(tmp_path, text)


def test_a_halted_stimulus_ends_when_its_current_has(make_session):
    stimuli = [{"type": "stimulus", "number": n, "time_s": 10.0 * n, "duration_s": 5.0} for n in (1, 2, 3)]
    halts = [{"type": "halted", "number": 1, "time_s": 11.0}, {"type": "halted", "number": 2, "time_s": 24.9}]
    night = read_night(make_session(np.zeros((8000, 1)), stimuli + halts))
    # The default latency is 50 ms, and no stop takes longer than 0.4 s.
    np.testing.assert_allclose(night.stimuli_s, [[10, 11.45], [20, 25], [30, 35]])


def test_an_event_type_without_a_table_is_not_ignored_in_silence(make_session):
    night = read_night(make_session(np.zeros((200, 1))), event_type="stamp-01")
    assert "--event-type" in night.recording.warnings[-1]
