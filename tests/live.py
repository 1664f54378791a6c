"""Real processes on real LSL."""

from tests.night import logged, wait_for

# Quick to the first stimulus, and tolerant of a busy test machine.
QUICK = ("gate.settle_s=0", "protocol.idle_s=2", "detector.blank_s=0.2", "safety.max_late_ms=50")


class Bench:
    def __init__(self, spawn, name, tmp_path):
        self.spawn, self.name = spawn, name
        self.folder = tmp_path / "nuit d'été"
        self.current_log = tmp_path / "current.jsonl"

    def amplifier(self, *options):
        signal = () if "--from" in options else ("--channels", "F3,F4", "--sfreq", 200, "--seed", 1)
        return self.spawn(
            "simulate", "amplifier", "--name", self.name, "--seconds", 150, "--wait", *signal, *options
        )

    def arguments(self, *options, settings=()):
        own = (f"eeg.stream={self.name}", f"markers.outlet={self.name}-Markers", "eeg.wait_s=40")
        settings = (*own, f"stimulator.current_log={self.current_log}", *QUICK, *settings)
        return ("run", "--out", self.folder, *options, *(f"--set={setting}" for setting in settings))

    def run(self, *options, settings=(), **popen):
        return self.spawn(*self.arguments(*options, settings=settings), **popen)

    def wait(self, kind, count=1, **fields):
        def found():
            events = [event for event in logged(self.folder, kind) if fields.items() <= event.items()]
            return len(events) >= count and events

        return wait_for(found)


def finish(process, status=0, timeout_s=60):
    output = process.communicate(timeout=timeout_s)[0]
    assert process.returncode == status, output
    assert "Traceback" not in (output or "")
    return output
