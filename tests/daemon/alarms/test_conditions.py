"""The daemon's own faults as alarms."""

from heliolog.daemon.messages import Alarm
from tests.support.broker import reserve_port
from tests.support.needs import wait_for
from tests.support.station import BASIC, MORNING, at, mqtt, running

SECOND_DEVICE = """
[[device]]
name = "panel"
bus = "rs485"
profile = "hukseflux-sr05"
address = 2
channels = { poa_main = "irradiance" }
"""


def alarms(daemon):
    return [(each.state, each.id, each.severity) for each in daemon.store.after(Alarm, 0, 1000)]


def test_an_unplugged_bus_is_one_alarm_however_many_devices_and_channels_it_has(tmp_path):
    with running(tmp_path, BASIC + SECOND_DEVICE) as daemon:
        daemon.run(60)
        daemon.simulated.unplug("rs485")
        daemon.run(280)
        assert alarms(daemon) == []
        daemon.run(400)
        (alarm,) = daemon.latest.alarms.value
        assert (alarm.kind, {alarm.id, *alarm.related}) == ("device", {"device.pyranometer", "device.panel"})
        daemon.simulated.plug("rs485")
        daemon.run(400)
        assert [state for state, _, _ in alarms(daemon)] == ["raised", "cleared"]


def test_a_broker_that_is_down_is_one_alarm_also_over_a_restart(tmp_path):
    text = BASIC + mqtt(reserve_port()) + '[sparkplug]\ngroup = "solar"\n'
    for start in (MORNING, at(MORNING) + 500):
        with running(tmp_path, text, start) as daemon:
            wait_for(daemon.health.faults, "the broker's fault")
            daemon.run(400)
            assert alarms(daemon) == [("raised", "mqtt", "fault")]
    with running(tmp_path, BASIC, at(MORNING) + 1000) as daemon:
        daemon.run(400)
        assert alarms(daemon)[1:] == [("cleared", "mqtt", "fault")]


def test_an_overdue_calibration_is_a_warning(tmp_path):
    with running(tmp_path, BASIC + SECOND_DEVICE + "calibration_date = 2001-01-31\ncalibration_years = 0.1") as daemon:
        daemon.run(20)
        wait_for(daemon.health.conditions, "the job")
        daemon.run(400)
        assert alarms(daemon) == [("raised", "calibration.panel", "warning")]
        assert daemon.health.published()["ok"]


def test_a_clock_that_is_plainly_wrong_is_one_fault_and_the_sensors_are_not_blamed(tmp_path):
    with running(tmp_path, start="2000-01-01T06:00Z", truth={"ghi": 800}, synchronised=False) as daemon:
        daemon.run(600)
        assert alarms(daemon) == [("raised", "clock", "fault")]


def test_a_clock_that_no_service_sets_is_a_warning_once_a_boot_is_long_over(tmp_path):
    with running(tmp_path, synchronised=False) as daemon:
        daemon.run(900)
        assert alarms(daemon) == []
        daemon.run(420)
        assert alarms(daemon) == [("raised", "clock", "warning")]


def test_a_warning_that_becomes_a_fault_is_raised_again_as_one(tmp_path):
    with running(tmp_path, synchronised=False) as daemon:
        daemon.run(1320)
    with running(tmp_path, start="2000-01-01T06:00Z", synchronised=False) as daemon:
        daemon.run(240)
        assert alarms(daemon) == [("raised", "clock", "warning")]
        daemon.run(180)
        assert alarms(daemon)[1:] == [("cleared", "clock", "warning"), ("raised", "clock", "fault")]


def test_a_device_that_answers_after_a_restart_clears_its_alarm_within_the_delay(tmp_path):
    text = BASIC.replace("sample_seconds = 20", "sample_seconds = 2") + "[alarms]\ndelay_seconds = 4\n"
    with running(tmp_path, text) as daemon:
        daemon.simulated.unplug("rs485")
        daemon.run(30)
    with running(tmp_path, text, at(MORNING) + 40) as daemon:
        daemon.run(12)
        assert [state for state, _, _ in alarms(daemon)] == ["raised", "cleared"]
