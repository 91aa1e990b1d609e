"""The SPN1, SDI-12 and ADAM ASCII. The replies are the examples in their makers' manuals."""

import pytest

from heliolog.drivers import pending_requests as pending
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.text import sdi12, spn1
from tests.drivers.rig import Behind, bus, device, rig
from tests.support.needs import wait_for

ADAM = device("adam-4017-ascii", 'address = 0x21\nrange = "+-10V"')
EIGHT = b"+7.2111+7.2567+7.3125+7.1000+7.4712+7.2555+7.1234+7.5678\r"


def replying(replies):
    return lambda request, proper: replies.get(request, proper)


def test_the_spn1_is_woken_and_sent_only_harmless_commands(tmp_path):
    info = b"I\rSPN1 v1.03 Mar 13 2007\rUnits: W.m-2\rBattery: no\rA106\r\r"
    with rig(tmp_path, bus() + device("delta-t-spn1", ""), {}) as it:
        it.simulated.tamper["it"] = replying({b"S": b"S 812.5,  95.0,1\r", b"I": info})
        assert it.it.identify() == {"model": "SPN1", "serial_number": "A106"}
        values = it.read()
    # pvlib puts the sun 9.09 degrees from the zenith.
    assert values == {"ghi": 812.5, "dhi": 95, "sunshine": 1, "dni": pytest.approx(717.5 / 0.98743, abs=0.5)}
    assert it.simulator.requests == [b"R", b"I", b"R", b"S"]


def test_sdi12_values_are_split_at_their_signs(tmp_path):
    replies = {b"0D0!": b"0+0+228.7+3.294-25.0\r\n", b"0I!": b"013DeltaOhmLP-PYRA0016051518\r\n"}
    with rig(tmp_path, bus() + device("delta-ohm-sdi12", ""), {}) as it:
        it.simulated.tamper["it"] = replying(replies)
        assert it.read() == {"irradiance": 228.7, "thermopile_voltage": 3.294, "body_temperature": -25}
        assert it.it.identify() == {"model": "DeltaOhm LP-PYR", "serial_number": "16051518"}
        replies[b"0D0!"] = b"0+1+228.7+3.294+25.0\r\n"
        it.read()
        assert it.flags["irradiance"] == ("instrument_error", "measurement_error")
        replies[b"0D0!"] = b"0+0+22+8.7+3.294+25.0\r\n"
        assert it.attempt() == "bad_reply"


def test_the_sp421_is_read_as_its_manual_prints_it(tmp_path):
    with rig(tmp_path, bus() + device("apogee-sp421"), {}) as it:
        it.simulated.tamper["it"] = replying({b"0M!": b"00011\r\n0\r\n", b"0D0!": b"+1000.0\r\n"})
        assert it.read() == {"ghi": 1000}
        assert it.simulated.config.device[0].poll_seconds == 10


def test_sdi12_collects_further_pages_and_takes_letters_as_addresses(tmp_path):
    with rig(
        tmp_path, bus() + device("sdi12", 'address = "b"\nmeasurement = "M4"\npositions = { x = 6 }'), {"x": -1.5}
    ) as it:
        assert it.read() == {"x": -1.5}
    assert it.simulator.requests == [b"bM4!", b"bD0!", b"bD1!"]


@pytest.mark.parametrize("prefix", [b"", b">"])
def test_an_adam_gives_its_eight_inputs(tmp_path, prefix):
    with rig(tmp_path, bus() + ADAM, {}) as it:
        it.simulated.tamper["it"] = lambda request, proper: (
            request + (prefix + EIGHT if request == b"#21\r" else proper)
        )
        assert list(it.read().values()) == pytest.approx([7211.1, 7256.7, 7312.5, 7100, 7471.2, 7255.5, 7123.4, 7567.8])


@pytest.mark.parametrize("reply", [EIGHT.replace(b"7.2111", b"72111"), EIGHT[7:], EIGHT.replace(b"7", b"1") + EIGHT])
def test_an_adam_reply_that_is_damaged_or_may_be_another_modules_is_refused(tmp_path, reply):
    with rig(tmp_path, bus() + ADAM, {}) as it:
        it.simulated.tamper["it"] = replying({b"#21\r": reply})
        assert it.attempt() == "bad_reply"


def test_an_adam_that_is_set_otherwise_says_so(tmp_path):
    with rig(tmp_path, bus() + ADAM, {}) as it:
        it.simulated.tamper["it"] = replying({b"$212\r": b"!210C0600\r"})
        it.read()
        assert it.flags["input0"] == ("instrument_error", "wrong_range")
        it.simulated.tamper["it"] = replying({b"$212\r": b"!21080602\r"})
        with pytest.raises(ReadError, match="engineering units"):
            it.read()


@pytest.mark.parametrize(
    "text",
    [
        device("adam-4017-ascii", 'channels = { ghi = "input0" }\nrange = "+-10V"'),
        device("delta-t-spn1", 'channels = { ghi = "ghi" }'),
        device("apogee-sp421"),
    ],
    ids=["adam", "spn1", "sdi12"],
)
def test_a_late_reply_is_never_taken_for_a_fresh_one(tmp_path, monkeypatch, text):
    monkeypatch.setattr(spn1, "MEASURING_SECONDS", 0)
    monkeypatch.setattr(pending, "FORGET_SECONDS", 1000)
    truth = {}
    with rig(tmp_path, bus(timeout=0.03) + text, truth) as it:
        late = it.simulated.tamper["it"] = Behind(0)
        for truth["ghi"], late.lag in enumerate((1, 1, 1, 1, 2, 2, 0), 100):
            found = it.attempt()
            assert isinstance(found, str) or found == {"ghi": pytest.approx(truth["ghi"])}
        assert it.recovered() == {"ghi": pytest.approx(106)}


@pytest.mark.parametrize(("command", "promise"), [("MC", b"00003\r\n"), ("CC", b"000003\r\n")])
def test_an_sdi12_crc_is_checked_and_a_damaged_reply_is_asked_for_again(tmp_path, command, promise):
    good = b"0+3.14+2.718+1.414Ipz\r\n"  # the specification's example
    replies = [good.replace(b"3.14", b"8.14")] * 4 + [good]
    with rig(tmp_path, bus() + device("sdi12", f'measurement = "{command}"\npositions = {{ x = 1 }}'), {}) as it:
        it.simulated.tamper["it"] = lambda request, _: replies.pop(0) if request == b"0D0!" else promise
        with pytest.raises(ReadError, match="fail their CRC"):
            it.read()
        assert it.read() == {"x": 3.14}


def test_concurrent_sensors_are_all_started_before_any_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(sdi12, "ROUND_SECONDS", 1000)
    first = device("apogee-sp421", 'measurement = "C"\nchannels = { ghi = "irradiance" }')
    second = device("delta-ohm-sdi12", 'address = 1\nmeasurement = "CC"\nchannels = { dhi = "irradiance" }', "other")
    truth, sent = {"ghi": 800, "dhi": 90}, []
    with rig(tmp_path, bus() + first + second, truth) as it:
        it.read(), it.read("other")
        monkeypatch.setattr(it.link, "send", lambda data, send=it.link.send: (sent.append(data), send(data)))
        assert it.read() | it.read("other") == truth
        assert sent == [b"1CC!", b"0C!", b"0D0!", b"1D0!"]
        it.read()
        truth["dhi"] = 95
        monkeypatch.setattr(sdi12, "ROUND_SECONDS", -1)  # one that was started in an earlier round is started anew
        assert it.read("other") == {"dhi": 95}


def test_a_bare_address_for_data_does_not_blame_the_baud_rate(tmp_path):
    with rig(tmp_path, bus(timeout=0.05) + device("apogee-sp421"), {}) as it:
        it.simulated.tamper["it"] = replying({b"0D0!": b"0\r\n"})
        wait_for(lambda: it.attempt() == "refused")
        it.simulated.tamper.clear()
        assert it.recovered() == {"ghi": 0}
