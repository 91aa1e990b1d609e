"""The node's metrics. A name is the topic of the JSON message, then the path to the value in its payload."""

from heliolog.config.devices import Kind

from ...context import Context
from ...messages import Alarm, Estimate, Interval, Live, Record
from ..points import (
    ALARM_POINTS,
    Point,
    alarm_values,
    estimate_points,
    has_valid_mean,
    is_doubtful,
    is_suspect,
    valid_sample,
    value_at,
)
from .wire import BAD, GOOD, Metric

_MAX_ALARM_LETTERS = 1000
_STATISTICS = ("mean", "min", "max", "std")
_TALLY_FIELDS = {"sum": ("sum", "last"), "counter": ("sum", "last"), "last": ("last",)}  # by the channel's kind


class Metrics:
    """Turns messages into metrics. Their set is fixed by the station file, so the birth declares every one."""

    def __init__(self, context: Context) -> None:
        """List the station's metrics."""
        self._context = context
        self.refresh()

    @property
    def is_outdated(self) -> bool:
        """Tell whether a logger has stated its units since the last `refresh`. Only a new birth can pass them on."""
        return self._channels is not self._context.description.meta.channels

    def refresh(self) -> None:
        """List each topic's points with the units that the channels have now, and the names of the `optional` ones."""
        context = self._context
        self._channels = context.description.meta.channels
        live_points = []
        record_points = [Point(("flags",), kind=str)]
        for name in context.channels:
            unit = self._channels[name].unit
            live_points.append(Point(("channels", name), unit))
            record_points += _summary_points(name, unit, context.catalogue[name].kind)
        self._points = {
            "live": live_points,
            "record": record_points,
            "estimate": list(estimate_points(context)),
            "alarms": list(ALARM_POINTS),
        }
        self.optional = {
            _metric_name(topic, point) for topic, points in self._points.items() for point in points if point.optional
        }

    def from_message(self, topic: str, message: Live | Interval) -> list[Metric]:
        """Return the metrics of a sample, record or estimate, with bad quality where a value is missing or in doubt.

        A record from before a channel was added has no metrics for that channel.
        """
        points = self._points[topic]
        if isinstance(message, Record):
            points = [point for point in points if point.path[0] != "channels" or point.path[1] in message.channels]
        metrics = []
        for point in points:
            value = _value_of(message, point)
            quality = GOOD if value is not None and _is_good(message, point) else BAD
            name = _metric_name(topic, point)
            metrics.append(Metric(name, message.time * 1000, point.kind, value, quality, point.unit))
        return metrics

    def from_alarms(self, alarms: tuple[Alarm, ...], time: int) -> list[Metric]:
        """Return the metrics that count and list the standing alarms, at `time` in milliseconds since 1970."""
        values = alarm_values(alarms, _MAX_ALARM_LETTERS)
        return [
            Metric(_metric_name("alarms", point), time, point.kind, values[point.path[0]]) for point in ALARM_POINTS
        ]

    def null_metrics(self, topic: str, time: int) -> list[Metric]:
        """Return a topic's metrics with no value and bad quality, for a birth that comes before its first message."""
        return [
            Metric(_metric_name(topic, point), time, point.kind, None, BAD, point.unit) for point in self._points[topic]
        ]


def _metric_name(topic: str, point: Point) -> str:
    """Return the name of a point's metric, such as `record/channels/ghi/mean`."""
    return "/".join((topic, *point.path))


def _value_of(message: Live | Interval, point: Point) -> object:
    """Return a point's value in a message, or None. In memory, a record keeps `sum` and `last` inside a `tally`."""
    if isinstance(message, Record) and point.path[2:] in (("sum",), ("last",)):
        _, channel, field = point.path
        return value_at(message, ("channels", channel, "tally", field))
    return value_at(message, point.path)


def _is_good(message: Live | Interval, point: Point) -> bool:
    """Tell whether a value that is present has good quality, which means that it is neither invalid nor doubtful."""
    if isinstance(message, Live):
        return valid_sample(message, point.path[1]) is not None
    if isinstance(message, Record):
        return point.kind is not float or has_valid_mean(message.channels[point.path[1]])
    return not (isinstance(message, Estimate) and (is_suspect(message, point) or is_doubtful(message, point)))


def _summary_points(channel: str, unit: str, kind: Kind) -> list[Point]:
    """Return the points of one channel in a record: its statistics, any tally, its count and its flags."""
    fields = (*_STATISTICS, *_TALLY_FIELDS.get(kind, ()))
    return [
        *(Point(("channels", channel, field), unit) for field in fields),
        Point(("channels", channel, "count"), kind=int),
        Point(("channels", channel, "flags"), kind=str),
    ]
