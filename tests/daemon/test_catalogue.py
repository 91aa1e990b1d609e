"""A channel's name, on the real daemon. At this noon the sun is 9 degrees from the zenith."""

import math

import pytest

from heliolog.daemon import validation
from heliolog.daemon.catalogue import catalogue_of, recorded_channels
from heliolog.daemon.messages import Channel
from heliolog.daemon.outputs.sparkplug.metrics import Metrics
from heliolog.daemon.outputs.sparkplug.wire import BAD, GOOD
from heliolog.daemon.outputs.web.metrics import render
from heliolog.daemon.outputs.web.status import LiveStatus
from tests.support.meters import meter
from tests.support.station import ARRAY, SITE, running

NOON = "2026-06-01T18:50:00Z"
CLEAR = {"ghi": 1000, "dhi": 100, "dni": 910}


def station(names):
    return SITE + meter(dict.fromkeys(names, "")) + ARRAY + "\n[timing]\nsample_seconds = 30\n"


def test_a_unit_is_recorded_as_it_was_declared(tmp_path):
    path = tmp_path / "station.toml"
    path.write_text(SITE + meter({"ghi": "W/m²", "ghi2": "", "vane": "deg"}))
    catalogue = catalogue_of(validation.load(path))
    assert [channel.unit for channel in catalogue.values()] == ["W/m2", "W/m2", "deg"]
    assert recorded_channels(catalogue) == {
        "ghi": Channel("W/m²"),
        "ghi2": Channel(""),
        "vane": Channel("deg", "direction"),
    }


@pytest.mark.parametrize(
    ("name", "value", "flag", "kind"),
    [
        ("dni_2", 1500, "impossible", "impossible"),
        ("dni_2", 0, "closure", "dead"),
        ("dhi_2", 0, "dark", "dead"),
        ("dhi_2", 990, "band_stalled", "band_stalled"),
        ("ghi_primary", 0, "dark", "dead"),
        ("poa_rear", 0, "dark", "dead"),
    ],
)
def test_a_further_sensor_is_checked_and_gets_its_own_alarm(tmp_path, name, value, flag, kind):
    truth = {**CLEAR, name: value}
    with running(tmp_path, station(truth), NOON, truth) as daemon:
        daemon.run(1500)
        channels = daemon.records()[-1].channels
        assert [channel for channel, summary in channels.items() if summary.flags] == [name]
        assert flag in channels[name].flags
        assert [(alarm.channel, alarm.kind) for alarm in daemon.latest.alarms.value] == [(name, kind)]


def test_a_wild_sample_of_a_spare_is_invalid_at_once(tmp_path):
    truth = {"ghi": -5, "ghi_2": 6553.5}
    with running(tmp_path, station(truth), "2026-06-01T06:00:00Z", truth) as daemon:
        status = LiveStatus(daemon.context)
        daemon.run(31)
        live = daemon.latest.live.value
        assert (live.channels, live.flags) == (truth, {"ghi_2": ("impossible",)})
        assert [metric.quality for metric in Metrics(daemon.context).from_message("live", live)] == [GOOD, BAD]
        assert 'heliolog_reading_flag{channel="ghi_2",flag="impossible"} 1' in render(
            status.present() | {"health": None}
        )


@pytest.mark.parametrize("dead", [0, math.nan])
@pytest.mark.parametrize("spare", ["ghi_2", "ghi_licor"])
def test_a_spare_stands_in_for_a_dead_ghi_without_being_listed(tmp_path, spare, dead):
    truth = {"ghi": dead, "ghi_down": 200, spare: 990}
    with running(tmp_path, station(truth), NOON, truth) as daemon:
        status = LiveStatus(daemon.context)
        daemon.run(600)
        estimate = daemon.estimates()[-1]
        assert (estimate.ghi, estimate.ghi_source, estimate.flags) == (990, spare, ("ghi_backup",))
        assert "ghi" not in status.verdict()["faults"]
