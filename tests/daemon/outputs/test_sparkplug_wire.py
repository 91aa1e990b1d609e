import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tahutils.tahu.sparkplug_b_pb2 import Payload

from heliolog.daemon.outputs.sparkplug.wire import REBIRTH, Malformed, Metric, asks_rebirth, encode

TIME = 1_700_000_000_000
FIELDS = {int: ("long_value", 4), float: ("double_value", 10), bool: ("boolean_value", 11), str: ("string_value", 12)}

commands = st.lists(
    st.fixed_dictionaries(
        {"name": st.sampled_from([REBIRTH, REBIRTH.lower(), "Node Control/Reboot", ""])},
        optional={"alias": st.integers(0, 2**64 - 1), "datatype": st.just(11), "is_null": st.booleans()},
    ).flatmap(
        lambda fields: st.sampled_from(
            [{"boolean_value": True}, {"boolean_value": False}, {"float_value": 1}, {"double_value": 1}, {}]
        ).map(fields.__or__)
    ),
    max_size=4,
)


def command(metrics):
    return Payload(timestamp=TIME, metrics=[Payload.Metric(**each) for each in metrics]).SerializeToString()


@given(
    st.text(),
    st.integers(0, 2**63 - 1) | st.floats(allow_nan=False) | st.booleans() | st.text(),
    st.sampled_from([0, 192, 500]),
    st.integers(0, 255),
)
def test_tahu_reads_what_we_write_and_would_write_the_same(name, value, quality, seq):
    data = encode([Metric(name, TIME, type(value), value, quality, "W/m2")], TIME + 1, seq, declare=True)
    payload = Payload.FromString(data)
    (metric,), (field, datatype) = payload.metrics, FIELDS[type(value)]
    assert payload.HasField("seq") and (payload.seq, payload.timestamp) == (seq, TIME + 1)
    assert (metric.name, metric.timestamp, metric.datatype, metric.WhichOneof("value")) == (name, TIME, datatype, field)
    assert getattr(metric, field) == value
    properties = dict(zip(metric.properties.keys, metric.properties.values, strict=True))
    assert properties.pop("engUnit") == Payload.PropertyValue(type=12, string_value="W/m2")
    assert properties == ({} if quality == 192 else {"Quality": Payload.PropertyValue(type=3, int_value=quality)})
    assert payload.SerializeToString() == data


def test_a_null_has_no_value_and_data_has_no_datatype():
    (metric,) = Payload.FromString(encode([Metric("ghi", TIME, float, None)], TIME, 1, historical=True)).metrics
    assert metric == Payload.Metric(name="ghi", timestamp=TIME, is_null=True, is_historical=True)


@given(commands)
def test_only_a_true_rebirth_metric_asks_for_a_rebirth(metrics):
    expected = any(
        each["name"] == REBIRTH and each.get("boolean_value") and not each.get("is_null") for each in metrics
    )
    assert asks_rebirth(command(metrics)) is expected


@given(commands, st.integers(0, 200), st.integers(0, 3), st.binary(max_size=12))
def test_a_damaged_command_is_at_worst_malformed(metrics, place, cut, noise):
    whole = command(metrics)
    place %= len(whole) + 1
    for data in (whole[:place] + noise + whole[place + cut :], whole[:place], noise):
        with contextlib.suppress(Malformed):
            assert not asks_rebirth(data) or REBIRTH.encode() in data


@pytest.mark.parametrize(
    "tail",
    [b"\x12\x05ab", b"\x08" + b"\xff" * 10 + b"\x01", b"\x08", b"\x00\x00", b"\x0f", b"\x12" + b"\xff" * 9 + b"\x01"],
)
def test_a_rebirth_with_a_broken_tail_is_malformed(tail):
    with pytest.raises(Malformed):
        asks_rebirth(command([{"name": REBIRTH, "boolean_value": True}]) + tail)
