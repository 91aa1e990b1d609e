import json
import math
import re

import pytest
from msgspec.structs import replace
from paho.mqtt import publish

from heliolog.config import ConfigError
from heliolog.daemon import validation
from tests.support.broker import Mosquitto, Subscriber, reserve_port
from tests.support.meters import meter
from tests.support.needs import wait_for
from tests.support.scada import ALARMS, KINDS
from tests.support.station import ARRAY, MORNING, SITE, at, mqtt, running

GHI = {"ghi": ""}


def station(port, channels=GHI, site=SITE, arrays=ARRAY + "area = 20\nefficiency = 0.2\n", table=""):
    return f"{site}[timing]\nsample_seconds = 20\n{meter(channels)}{arrays}{mqtt(port)}[homeassistant]\n{table}"


def newest(subscriber, topic):
    return next((message.payload for message in subscriber.messages[::-1] if message.topic == topic), None)


def sensors(subscriber, station="test"):
    """By name, once the announcement is whole."""
    wait_for(lambda: newest(subscriber, f"heliolog-ha/{station}/availability") == b"online")
    topics = {message.topic for message in subscriber.messages[:] if message.topic.endswith("/config")}
    configs = [json.loads(body) | {"topic": topic} for topic in topics if (body := newest(subscriber, topic))]
    return {each["name"]: each for each in configs if each.get("device", {}).get("name") == station}


def state(subscriber, sensor):
    key = re.fullmatch(r"\{\{ value_json\['([A-Za-z0-9_-]+)'] }}", sensor["value_template"])[1]
    return json.loads(wait_for(lambda: newest(subscriber, sensor["state_topic"])))[key]


def test_every_channel_and_estimate_has_its_class_unit_and_state(tmp_path, mosquitto):
    truth = {"ghi": 812.5, "temp_air": 21.5, "relative_humidity": 40, "pressure": 920, "soiling": 2, "door": 1}
    channels = dict.fromkeys(truth, "") | {"soiling": "%"}
    with (
        Subscriber(mosquitto.port) as home,
        running(tmp_path, station(mosquitto.port, channels), truth=truth) as daemon,
    ):
        found = sensors(home)
        daemon.run(301)
        estimate = daemon.estimates()[0]
        wait_for(lambda: state(home, found["Estimated DNI"]) == estimate.dni)
        assert {name: state(home, found[name]) for name in truth} == truth
        assert state(home, found["main energy today"]) == estimate.arrays["main"].output_today
        assert None not in [state(home, each) for name, each in found.items() if not re.search("DNI, |larm", name)]
        with Subscriber(mosquitto.port) as late:
            wait_for(lambda: sensors(late).keys() == found.keys())
            late.client.publish("last/word", "{}")  # comes after everything that is retained
            wait_for(lambda: late.payloads("word"))
            assert not any(message.retain for message in late.messages if message.topic.endswith("/state"))
    expected = {
        "ghi": ("irradiance", "W/m²", "measurement"),
        "temp_air": ("temperature", "°C", "measurement"),
        "relative_humidity": ("humidity", "%", "measurement"),
        "pressure": ("atmospheric_pressure", "hPa", "measurement"),
        "soiling": (None, "%", "measurement"),
        "door": (None, None, "measurement"),
        "Estimated DNI": ("irradiance", "W/m²", "measurement"),
        "main power": ("power", "kW", "measurement"),
        "main energy today": ("energy", "kWh", "total_increasing"),
        "main irradiation today": (None, "kWh/m²", "total_increasing"),
        "Model": (None, None, None),
    }
    traits = ("device_class", "unit_of_measurement", "state_class")
    assert {name: tuple(map(found[name].get, traits)) for name in expected} == expected
    assert {(each["availability_topic"], each["expire_after"]) for each in found.values()} == {
        ("heliolog-ha/test/availability", 60)
    }


def test_a_backlog_never_shows_as_the_current_state(tmp_path, broker, subscriber):
    with running(tmp_path, station(reserve_port())) as daemon:
        daemon.run(900)
    with running(tmp_path, station(broker.port), start=at(MORNING) + 7200, truth={"ghi": 333}) as daemon:
        subscriber.wait("estimate", lambda estimate: estimate["seq"] == 3)
        found = sensors(subscriber)
        daemon.run(21)
        wait_for(lambda: state(subscriber, found["ghi"]) == 333)
    assert {each["state_topic"] for each in found.values()} == {"heliolog-ha/test/state"}
    assert {each["estimate_dni"] for each in subscriber.payloads("state")} == {None}
    wait_for(lambda: newest(subscriber, "heliolog-ha/test/availability") == b"offline")


def test_missing_unfit_and_stale_values_are_unknown_but_totals_stand(tmp_path, broker, subscriber):
    def becomes(name, test):
        wait_for(lambda: test(state(subscriber, found[name])), name)

    truth = {"ghi": 800}
    with running(tmp_path, station(broker.port, table="state_seconds = 3600"), truth=truth) as daemon:
        found = sensors(subscriber)
        daemon.run(301)
        becomes("Estimated DNI", bool)
        estimate = daemon.latest.estimate.value
        daemon.latest.estimate.post(replace(estimate, time=estimate.time - 700))
        becomes("Estimated DNI", lambda value: value is None)
        truth["ghi"] = math.nan
        daemon.run(20)
        becomes("ghi", lambda value: value is None)  # at once, not an hour later
        truth["ghi"] = 0  # a covered sensor
        daemon.run(580)
        becomes("Estimate flags", lambda flags: "ghi_suspect" in (flags or ""))
        assert state(subscriber, found["ghi"]) is state(subscriber, found["main power"]) is None
        assert state(subscriber, found["main energy today"]) >= estimate.arrays["main"].output_today > 0


def test_a_wild_sample_of_a_spare_is_unknown(tmp_path, broker, subscriber):
    truth = {"ghi": 800, "ghi_2": 790}
    with running(tmp_path, station(broker.port, {"ghi": "", "ghi_2": ""}), truth=truth) as daemon:
        spare = sensors(subscriber)["ghi_2"]
        daemon.run(1)
        wait_for(lambda: state(subscriber, spare) == 790)
        truth["ghi_2"] = 6553.5
        daemon.run(20)
        wait_for(lambda: state(subscriber, spare) is None)


def test_any_names_give_safe_distinct_ids_and_stay_out_of_templates(tmp_path, broker, subscriber):
    names = ["ghi", "GHI", "a b", "a_b", "a.b", "温度", "湿度", "'] }}{{ 7*7", "{% raw %}", "estimate_dni", "schema"]
    truth = {name: 100.0 + number for number, name in enumerate(names)}
    site = SITE.replace('"test"', '"Dach Süd"')
    arrays = "".join(ARRAY.replace("main", name) for name in ("x y", "x_y", "{{ x }}"))
    with running(tmp_path, station(broker.port, dict.fromkeys(names, ""), site, arrays), truth=truth) as daemon:
        found = sensors(subscriber, "Dach Süd")
        daemon.run(1)
        wait_for(lambda: {name: state(subscriber, found[name]) for name in names} == truth)
        assert state(subscriber, found["{{ x }} irradiance"]) is None
    assert {"x y irradiance", "x_y irradiance"} <= found.keys()
    assert len({each["unique_id"] for each in found.values()}) == len(found)
    for each in found.values():
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", each["topic"], re.ASCII)


def test_a_removed_channel_is_withdrawn_and_a_strangers_sensor_is_left(tmp_path, mosquitto):
    old, stranger = (f"ha/sensor/test/{key}/config" for key in ("channel-old", "door"))
    with Subscriber(mosquitto.port) as home:
        home.client.publish(stranger, '{"name": "door", "unique_id": "door"}', 1, retain=True).wait_for_publish()
        with running(tmp_path, station(mosquitto.port, GHI | {"old": ""}, table='prefix = "ha"')):
            assert sensors(home)["old"]["topic"] == old
        with running(tmp_path, station(mosquitto.port, table='prefix = "ha"')):
            wait_for(lambda: newest(home, old) == b"")
        assert newest(home, stranger) and newest(home, "ha/sensor/test/channel-ghi/config")


def test_home_assistant_is_told_again_when_it_starts(tmp_path, broker, subscriber):
    with running(tmp_path, station(broker.port)):
        count = len(sensors(subscriber))
        subscriber.client.publish("homeassistant/status", "online", 1)
        wait_for(lambda: len(subscriber.payloads("config")) == 2 * count and len(subscriber.payloads("state")) >= 2)


def test_the_will_makes_the_sensors_unavailable(tmp_path, mosquitto):
    with Subscriber(mosquitto.port) as home, running(tmp_path, station(mosquitto.port)):
        sensors(home)
        # A second client with the same id ends the first one's connection.
        publish.single("x", hostname="127.0.0.1", port=mosquitto.port, client_id="heliolog-test-homeassistant")
        wait_for(lambda: [m.payload for m in home.messages if "availability" in m.topic][1:] == [b"offline", b"online"])


def test_access_rules_that_forbid_discovery_show_in_health(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite heliolog/#\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker,
        running(tmp_path, station(broker.port)) as daemon,
    ):
        assert "homeassistant/sensor/test/#" in wait_for(lambda: daemon.health.faults().get("homeassistant.access"))


@pytest.mark.parametrize("prefix", ["", "ha/", "ha/#", "+"])
def test_a_prefix_that_is_no_topic_is_refused(tmp_path, prefix):
    (tmp_path / "station.toml").write_text(station(1883, table=f'prefix = "{prefix}"'))
    with pytest.raises(ConfigError, match=r"homeassistant\.prefix"):
        validation.load(tmp_path / "station.toml")


def test_each_kind_has_its_state_class_and_alarms_and_doubt_are_shown(tmp_path, mosquitto):
    text = station(mosquitto.port, table="state_seconds = 3600").replace(meter(GHI), KINDS)
    truth = {"ghi": 800, "rain": 0.5, "energy": 70, "wind_direction": 350}
    with Subscriber(mosquitto.port) as home, running(tmp_path, text, truth=truth) as daemon:
        found = sensors(home)
        daemon.run(301)
        daemon.latest.alarms.post(ALARMS)
        daemon.latest.estimate.post(replace(daemon.latest.estimate.value, flags=("ghi_doubtful",)))
        shown = home.wait("state", lambda each: each["attributes"]["doubtful"] and each["alarms_faults"] == 1)
    assert (shown["channel-rain"], shown["record_start"]) == (3 * 0.5, "2026-06-01T16:04:00Z")  # not one sample's
    assert shown["estimate_dni"] > 0 and shown["arrays_coverage_today-main"] > 0
    assert shown["alarms_messages"].startswith("check its cable | ") and len(shown["alarms_messages"]) == 255
    assert "record_start" in found["rain"]["last_reset_value_template"]
    assert "attributes" in found["Estimated DNI"]["json_attributes_template"]
    expected = {  # by DEVICE_CLASS_STATE_CLASSES and STATE_CLASS_UNITS in Home Assistant's sensor/const.py
        "wind_direction": ("wind_direction", "°", "measurement_angle"),
        "rain": ("precipitation", "mm", "total"),
        "energy": ("energy", "kWh", "total_increasing"),
    }
    traits = ("device_class", "unit_of_measurement", "state_class")
    assert {name: tuple(map(found[name].get, traits)) for name in expected} == expected
