"""Wiring, switching and read-back, against the simulator."""

import time
from dataclasses import replace

import pytest
from pydantic import ValidationError

from drivers import DeviceError, Stimulus, UnsupportedError
from drivers.conformance.rig import PATIENCE_S, attend, fire, match, wait_for
from drivers.neuroconn import NeuroConn
from drivers.neuroconn.wiring import NeuroConnSettings, route
from simulators.devices.neuroconn import Unit
from tests.drivers import rigs

SLOW = Stimulus("slow", ("F3", "F4", "M1", "M2"), (0.75, 0.75, -0.75, -0.75), 5 / 0.8, 0.1, 0.8)
VISUAL = Stimulus("visual", ("Oz", "Cz"), (1.0, -1.0), 0.4, 0.1, 40.0)
RETINAL = replace(VISUAL, pattern="retinal", electrodes=("Fpz", "Cz"))


def output(at=0, **keys):
    return {"channel": f"Dev1/ao{at}", "ma_per_v": 2.0, "anodes": "F3,F4", "cathodes": "M1,M2"} | keys


def wired(*outputs):
    return NeuroConnSettings.model_validate({"outputs": list(outputs)})


def test_one_unit_feeds_parallel_electrodes():
    units = route(wired(output(anodes="f3, F4")), SLOW).units
    assert units.phasors_ma == pytest.approx([1.5])


def test_channels_with_a_common_return_make_any_balanced_pattern():
    settings = wired(*(output(at, anodes=name, cathodes="M2") for at, name in enumerate(SLOW.electrodes[:3])))
    pattern = replace(SLOW, currents_ma=(1.0, -0.2, -0.5, -0.3), frequency_hz=0.0)
    assert route(settings, pattern).units.currents_ma == pytest.approx((1.0, -0.2, -0.5))


@pytest.mark.parametrize(
    ("outputs", "stimulus", "words"),
    [
        ([], SLOW, "no output is wired"),
        ([output()], VISUAL, r"It has F3\+F4 against M1\+M2"),
        ([output()], replace(SLOW, currents_ma=(1.0, 0.5, -0.75, -0.75)), "cannot make"),
        ([output()], replace(SLOW, electrodes=("F3", "M1"), currents_ma=(1.0, -1.0)), "cannot make"),
        ([output()], replace(SLOW, phases_deg=(0.0, 90.0, 0.0, 90.0)), "cannot make"),
        ([output(ma_per_v=0.5)], SLOW, "3 V on Dev1/ao0"),
        ([output()], replace(SLOW, frequency_hz=301.0), "limit is 300"),
    ],
)
def test_what_the_wiring_cannot_make_is_refused(outputs, stimulus, words):
    with pytest.raises(UnsupportedError, match=words):
        NeuroConn(wired(*outputs)).check(stimulus)


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ([{"channel": "Dev1/ao0", "anodes": "F3", "cathodes": "M1"}], "ma_per_v"),
        ([output(ma_per_v=0)], "cannot be 0"),
        ([output(channel="Dev1/ao0:1")], "not one terminal"),
        ([output(), output()], "same terminal"),
        ([output(), output(channel="Dev2/ao0")], "different cards"),
        ([output(cathodes="f3")], "named twice"),
        ([output(switch_line="Dev1/port0/line0")], "go together"),
        ([output(switch_line="Dev1/port0", switched_anodes="Oz")], "whole port"),
        ([output(monitor="Dev1/ai0")], "go together"),
    ],
)
def test_bad_wiring(outputs, words):
    with pytest.raises(ValidationError, match=words):
        wired(*outputs)


def test_montages_are_switched_only_at_zero(tmp_path):
    units = [Unit((["Oz"], ["Cz"]), (["Fpz"], ["Cz"]))]
    with rigs.neuroconn(tmp_path, [VISUAL, RETINAL], units) as setup, setup.opened() as driver:
        for stimulus, following in ((RETINAL, VISUAL), (VISUAL, RETINAL), (RETINAL, VISUAL)):
            sent = fire(driver, stimulus)
            driver.prepare(following)  # too early, while current flows
            assert attend(driver, 0.9).problem is None
            assert match(setup.record.current_ma, stimulus, sent, sent + 0.4).error_ma < 0.03
    assert not setup.record.said("hazard")


def test_a_quarter_hour_of_theta_gets_time_to_load_and_can_be_stopped(tmp_path):
    theta = replace(rigs.THETA, duration_s=900.0, ramp_s=10.0)
    with rigs.neuroconn(tmp_path, [theta], max_delay_ms=1000) as setup, setup.opened() as driver:
        assert driver.capabilities.prepare_s > 0.5
        driver.prepare(theta)  # well ahead, since a busy machine loads slowly
        wait_for(
            lambda: any(task.volts is not None for task in [*setup.device._tasks.values()]), "the buffer"
        )
        sent = fire(driver, theta)
        assert attend(driver, 4).problem is None
        driver.stop()
        attend(driver, 1.2)
        height = setup.rig.peak_ma(sent, time.perf_counter() + 3)
    assert 0.25 < height.max() < 0.5
    assert not height[-6000:].any()


@pytest.mark.parametrize("fault", ["battery", "impedance", "gain", None])
def test_read_back_notices_a_unit_that_does_not_follow(tmp_path, fault):
    stimulus = replace(rigs.THETA, duration_s=1.5)
    with rigs.neuroconn(tmp_path, [stimulus], monitor=True) as setup:
        if fault == "gain":
            setup.rig.settings["outputs"][1]["ma_per_v"] *= -1
        with setup.opened() as driver:
            setup.device.set_faults(*{fault} & {"battery", "impedance"})
            fire(driver, stimulus)
            problem = attend(driver, 2, lambda status: status.problem).problem
    assert "Check its battery" in problem if fault else problem is None


def test_an_unplugged_card_holds_its_current_and_the_operator_is_told(tmp_path):
    others = rigs.watchdogs()
    with rigs.neuroconn(tmp_path, [rigs.LONG]) as setup:
        driver = setup.rig.build()
        driver.open([rigs.LONG])
        fire(driver, rigs.LONG)
        attend(driver, PATIENCE_S, lambda _: setup.rig.flowing())
        setup.plug(False)
        assert "hardware cut-off" in attend(driver, 2.5).problem
        assert setup.rig.flowing()
        with pytest.raises(DeviceError, match="hardware cut-off"):
            driver.close()
        setup.plug(True)  # or the watchdog would go on trying for ten minutes
        wait_for(
            lambda: rigs.watchdogs() <= others and not setup.rig.flowing(), "zero and the watchdog's end"
        )
