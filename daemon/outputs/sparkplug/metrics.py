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

_ALARM_LETTERS = 1000
_TALLIES = {"sum": ("sum", "last"), "counter": ("sum", "last"), "last": ("last",)}


class Metrics:
    """The set is fixed by the station file, so no metric ever turns up that the birth has not declared."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.describe()

    @property
    def outdated(self) -> bool:
        """Whether a logger has since stated its units, which only a new birth can tell."""
        return self._described is not self._context.description.meta.channels

    def describe(self) -> None:
        """Take the channels' units as they are now."""
        context = self._context
        self._described = context.description.meta.channels
        channels = [(name, self._described[name].unit) for name in context.channels]
        summaries = [
            point for name, unit in channels for point in _summary_points(name, unit, context.catalogue[name].kind)
        ]
        self._points = {
            "live": [Point(("channels", name), unit) for name, unit in channels],
            "record": [Point(("flags",), kind=str), *summaries],
            "estimate": list(estimate_points(context)),
            "alarms": list(ALARM_POINTS),
        }
        self.optional = {
            _name(topic, each) for topic, points in self._points.items() for each in points if each.optional
        }

    def of(self, topic: str, message: Live | Interval) -> list[Metric]:
        """A message's values. A record from before a channel was added says nothing of that channel."""
        points = self._points[topic]
        if isinstance(message, Record):
            points = [point for point in points if point.path[0] != "channels" or point.path[1] in message.channels]
        metrics = []
        for point in points:
            tallied = isinstance(message, Record) and point.path[2:] in (("sum",), ("last",))
            value = value_at(message, (*point.path[:2], "tally", point.path[2]) if tallied else point.path)
            quality = GOOD if value is not None and self._is_valid(message, point) else BAD
            metrics.append(Metric(_name(topic, point), message.time * 1000, point.kind, value, quality, point.unit))
        return metrics

    def of_alarms(self, alarms: tuple[Alarm, ...], time: int) -> list[Metric]:
        """Those that stand."""
        values = alarm_values(alarms, _ALARM_LETTERS)
        return [Metric(_name("alarms", point), time, point.kind, values[point.path[0]]) for point in ALARM_POINTS]

    def unknown(self, topic: str, time: int) -> list[Metric]:
        """For a birth that comes before the topic's first message."""
        return [Metric(_name(topic, point), time, point.kind, None, BAD, point.unit) for point in self._points[topic]]

    def _is_valid(self, message: Live | Interval, point: Point) -> bool:
        """Tell whether a value that is present has good quality."""
        if isinstance(message, Live):
            return valid_sample(message, point.path[1]) is not None
        if isinstance(message, Record):
            return point.kind is not float or has_valid_mean(message.channels[point.path[1]])
        return not (isinstance(message, Estimate) and (is_suspect(message, point) or is_doubtful(message, point)))


def _name(topic: str, point: Point) -> str:
    return "/".join((topic, *point.path))


def _summary_points(channel: str, unit: str, kind: Kind) -> list[Point]:
    return [
        *(
            Point(("channels", channel, field), unit)
            for field in ("mean", "min", "max", "std", *_TALLIES.get(kind, ()))
        ),
        Point(("channels", channel, "count"), kind=int),
        Point(("channels", channel, "flags"), kind=str),
    ]
