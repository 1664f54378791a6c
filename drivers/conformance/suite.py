"""The tests. They judge by the device's own account of its current, with room for a busy computer."""

import os
import pickle
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest

from drivers.conformance.rig import PATIENCE_S, STEP_S, ZERO_MA, Rig, attend, fire, match, wait_for
from drivers.stimulator import DeviceError, Stimulator, UnsupportedError
from drivers.stimulus import Stimulus

GRACE_S = 0.5
CALL_S = 0.01


@contextmanager
def _opened(rig: Rig) -> Iterator[tuple[Stimulator, list[Stimulus]]]:
    driver = rig.build()
    stimuli = [driver.as_delivered(stimulus) for stimulus in rig.stimuli]
    try:
        driver.open(stimuli)
        yield driver, stimuli
    finally:
        driver.close()


def _interruptible(rig: Rig, driver: Stimulator, stimulus: Stimulus) -> float:
    """Start `stimulus`, and return once it is at its full height."""
    sent = fire(driver, stimulus)
    attend(driver, PATIENCE_S, lambda _: rig.flowing())
    attend(driver, stimulus.ramp_s)
    assert rig.flowing(), "no current is flowing"
    return sent


def _assert_ramped_down(rig: Rig, stimulus: Stimulus, sent: float, stopped: float) -> None:
    now = time.perf_counter()
    assert rig.span(sent, now + stimulus.duration_s)[1] < stopped + stimulus.stop_ramp_s + GRACE_S, (
        "it ran on"
    )
    allowed_ma = max(map(abs, stimulus.currents_ma)) * STEP_S / stimulus.stop_ramp_s + rig.tolerance_ma
    assert np.abs(np.diff(rig.peak_ma(stopped, now))).max() <= allowed_ma, "it fell without a ramp"


class Conformance:
    """Subclass this as `Test...`, with a fixture `rig` that gives a `Rig`. It sends real current."""

    def test_it_describes_itself_without_a_device(self, rig: Rig) -> None:
        driver = rig.driver(rig.driver.settings_model())  # every key has a default
        can = rig.build().capabilities
        assert can.channels >= 2 and can.max_electrode_ma > 0 and can.prepare_s >= 0
        assert all(isinstance(name, str) for name in driver.resources)
        assert all(sentence.endswith(".") for sentence in driver.cautions())
        assert rig.driver.missing() != ""
        assert rig.build().resources, "two controllers could share this device"
        driver.close()

    def test_what_it_delivers_is_settled_and_accepted(self, rig: Rig) -> None:
        driver = rig.build()
        for stimulus in map(driver.as_delivered, rig.stimuli):
            assert driver.as_delivered(stimulus) == stimulus
            driver.check(stimulus)

    def test_it_refuses_what_is_beyond_its_limits(self, rig: Rig) -> None:
        driver, usual = rig.build(), rig.stimuli[0]
        can = driver.capabilities
        factor = 1.5 * can.max_electrode_ma / max(map(abs, usual.currents_ma))
        many = range(2 * can.channels)
        for beyond in (
            replace(usual, currents_ma=tuple(ma * factor for ma in usual.currents_ma)),
            replace(usual, frequency_hz=2 * can.max_frequency_hz + 1),
            replace(
                usual,
                electrodes=tuple(f"E{at}" for at in many),
                currents_ma=tuple(0.001 * (-1) ** at for at in many),
            ),
        ):
            with pytest.raises(UnsupportedError):
                driver.check(beyond)

    def test_nothing_but_start_gives_current_and_no_call_blocks(self, rig: Rig) -> None:
        began, took_s = time.perf_counter(), []
        with _opened(rig) as (driver, stimuli):
            for call in (driver.stop, driver.status, lambda: driver.prepare(stimuli[0])):
                times_s = []
                for _ in range(9):
                    before = time.perf_counter()
                    call()
                    times_s.append(time.perf_counter() - before)
                    time.sleep(0.02)
                took_s.append(statistics.median(times_s))
            status = attend(driver, 0.3, lambda status: status.problem)
        driver.close()
        assert status.problem is None, status.problem
        assert bool(status.impedance_kohm) == driver.capabilities.impedance
        assert max(took_s) < CALL_S, f"stop, status and prepare took {took_s} s"
        assert rig.peak_ma(began, time.perf_counter() + 1).max() <= ZERO_MA, "current flowed without a start"

    def test_the_current_has_the_shape_and_balance_asked_for(self, rig: Rig) -> None:
        with _opened(rig) as (driver, stimuli):
            for stimulus in stimuli:
                sent = fire(driver, stimulus)
                status = attend(driver, stimulus.duration_s + GRACE_S, lambda status: status.problem)
                assert status.problem is None, status.problem
                found = match(rig.current_ma, stimulus, sent, sent + GRACE_S)
                assert found.error_ma <= rig.tolerance_ma, f'"{stimulus.pattern}": {found}'
                assert found.imbalance_ma < 0.0005, f'"{stimulus.pattern}": {found}'

    def test_stop_ramps_down(self, rig: Rig) -> None:
        if not rig.build().capabilities.stoppable:
            pytest.skip("the driver declares that it cannot stop a stimulus")
        with _opened(rig) as (driver, (stimulus, *_)):
            sent, stopped = _interruptible(rig, driver, stimulus), time.perf_counter()
            driver.stop()
            attend(driver, stimulus.stop_ramp_s + GRACE_S)
            _assert_ramped_down(rig, stimulus, sent, stopped)

    def test_close_ramps_down(self, rig: Rig) -> None:
        if not rig.build().capabilities.stoppable:
            pytest.skip("the driver declares that it cannot stop a stimulus")
        with _opened(rig) as (driver, (stimulus, *_)):
            sent, stopped = _interruptible(rig, driver, stimulus), time.perf_counter()
        time.sleep(stimulus.stop_ramp_s + GRACE_S)
        _assert_ramped_down(rig, stimulus, sent, stopped)

    @pytest.mark.parametrize("fate", ["killed", "frozen"])
    def test_the_current_ends_without_the_controller(self, rig: Rig, fate: str) -> None:
        if fate == "frozen" and not hasattr(signal, "SIGSTOP"):
            pytest.skip("this system cannot freeze a process")
        driver, began = rig.build(), time.perf_counter()
        stimulus = driver.as_delivered(rig.stimuli[0])
        command = [sys.executable, "-m", "drivers.conformance"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as controller:
            try:
                assert controller.stdin
                controller.stdin.write(pickle.dumps((rig.driver, driver.settings, stimulus)))
                controller.stdin.close()
                wait_for(rig.flowing, "the stimulus")
                time.sleep(stimulus.ramp_s)
                if fate == "killed":
                    controller.kill()
                elif sys.platform != "win32":
                    controller.send_signal(signal.SIGSTOP)
                assert rig.flowing(), "the stimulus was over too soon to interrupt"
                time.sleep(stimulus.duration_s + GRACE_S)
                onset, end = rig.span(began, time.perf_counter() + 1)
            finally:
                controller.kill()
        assert end <= onset + stimulus.duration_s + GRACE_S, "the current outlasted the stimulus"

    def test_a_lost_link_is_reported_and_can_be_mended(self, rig: Rig) -> None:
        if rig.plug is None:
            pytest.skip("the rig cannot pull the link")
        with _opened(rig) as (driver, (stimulus, *_)):
            sent = _interruptible(rig, driver, stimulus)
            rig.plug(False)
            assert attend(driver, PATIENCE_S, lambda status: status.problem).problem, "nobody was told"
            with suppress(DeviceError):
                driver.stop()
            problem = attend(driver, sent + stimulus.duration_s + GRACE_S - time.perf_counter()).problem
            assert problem, "the problem went away by itself"
            if driver.capabilities.self_ending:
                assert not rig.flowing(), "the stimulus did not end by itself"
            else:
                assert not rig.flowing() or "cut-off" in problem, (
                    "current flows, and the alarm does not say so"
                )
            rig.plug(True)
            assert attend(driver, PATIENCE_S, lambda status: not status.problem).problem is None
            wait_for(lambda: not rig.flowing(), "zero after reconnecting")
            _interruptible(rig, driver, stimulus)
