"""A Sparkplug host application, for the group `solar`."""

import json

from tahutils.tahu.sparkplug_b_pb2 import Payload

from .broker import Subscriber
from .needs import wait_for
from .station import MORNING, at

MEAN = "record/channels/ghi/mean"
START = at(MORNING) * 1000


def rebirth(value=True, **fields):
    metric = Payload.Metric(name="Node Control/Rebirth", datatype=11, boolean_value=value)
    return Payload(timestamp=START, metrics=[metric], **fields).SerializeToString()


def named(payload, name):
    return next(metric for metric in payload.metrics if metric.name == name)


def properties(metric):
    pairs = zip(metric.properties.keys, metric.properties.values, strict=True)
    return {key: getattr(value, value.WhichOneof("value")) for key, value in pairs}


class Host(Subscriber):
    """Decodes with Eclipse Tahu's classes, and on leaving holds all that it heard to the session's rules."""

    def __init__(self, port):
        super().__init__(port, "spBv1.0/solar/#")

    def heard(self):
        kinds = [(message.topic.split("/")[2], message) for message in self.messages[:]]
        return [(kind, Payload.FromString(message.payload)) for kind, message in kinds if kind != "NCMD"]

    def of(self, kind, count=0):
        def found():
            return [payload for each, payload in self.heard() if each == kind]

        wait_for(lambda: len(found()) >= count, f"{count} of {kind}")
        return found()

    def bd_seqs(self, kind, count):
        return [named(payload, "bdSeq").long_value for payload in self.of(kind, count)]

    def data(self, name):
        return [metric for payload in self.of("NDATA") for metric in payload.metrics if metric.name == name]

    def minutes(self, name=MEAN, historical=True):
        return [(each.timestamp - START) // 60000 for each in self.data(name) if each.is_historical == historical]

    def command(self, payload):
        self.client.publish("spBv1.0/solar/NCMD/test", payload)

    def state(self, online, timestamp, host="scada"):
        body = json.dumps({"online": online, "timestamp": timestamp})
        self.client.publish(f"spBv1.0/STATE/{host}", body, 1, retain=True).wait_for_publish()

    def __exit__(self, failure, *_):
        super().__exit__()
        if not failure:
            self._check()

    def _check(self):
        declared = seq = None
        for kind, payload in self.heard():
            names = [metric.name for metric in payload.metrics]
            assert payload.timestamp and all(metric.timestamp for metric in payload.metrics)
            assert payload.HasField("seq") == (kind != "NDEATH")
            if kind == "NDEATH":
                assert names == ["bdSeq"]
                declared = None
                continue
            if kind == "NBIRTH":
                declared, seq = set(names), -1
                assert len(declared) == len(names) and all(metric.datatype for metric in payload.metrics)
            assert declared is not None, "data without a birth"
            seq = (seq + 1) % 256
            assert payload.seq == seq and set(names) <= declared
            assert all(metric.is_null == (metric.WhichOneof("value") is None) for metric in payload.metrics)
            times = [metric.timestamp for metric in payload.metrics if not metric.is_historical]
            assert times == sorted(times)
        ours = [message for message in self.messages if "/NCMD/" not in message.topic]
        assert not any(message.retain for message in ours)
        assert all(message.qos == ("/NDEATH/" in message.topic) for message in ours)
