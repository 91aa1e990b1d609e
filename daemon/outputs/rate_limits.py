"""Limits on how often `live` and `health` are published, for a link that is paid for by the byte."""

import math

from ..messages import Json, Live
from ..runtime.clock import Clock

MAX_CHANGES = 10  # in one period of `health_seconds`: a fault that comes and goes must not spend the month's data


class LiveRateLimit:
    """Applies `mqtt.live_seconds`: one sample is sent in each such period, none if it is 0, and all if it is None."""

    def __init__(self, seconds: int | None, already_sent: Live | None = None) -> None:
        """Begin with periods of `seconds`. The sample `already_sent` will not be admitted."""
        self._seconds = seconds
        self._last_sent = already_sent
        self._period: int | None = None

    def admit(self, live: Live) -> bool:
        """Tell whether to send this sample. If so, it counts as sent from now on."""
        if live is self._last_sent or self._seconds == 0:
            return False
        if self._seconds:
            period = live.time // self._seconds
            if period == self._period:
                return False
            self._period = period
        self._last_sent = live
        return True


class HealthRateLimit:
    """Applies `mqtt.health_seconds`: health is sent when the station's state changes, and otherwise once a period."""

    def __init__(self, seconds: int | None, clock: Clock) -> None:
        """Begin with periods of `seconds`. With None, every message is admitted."""
        self._seconds = seconds
        self._clock = clock
        self._period: float = math.nan
        self._state: object = None
        self._changes = 0  # sent in this period

    def admit(self, health: Json) -> bool:
        """Tell whether to send this health message. If so, it counts as sent from now on."""
        if self._seconds is None:
            return True
        period = self._clock.now() // self._seconds
        state = _essential_state(health)
        if period != self._period:
            self._changes = 0
        elif state != self._state and self._changes < MAX_CHANGES:
            self._changes += 1
        else:
            return False
        self._period = period
        self._state = state
        return True


def _essential_state(health: Json) -> object:
    """Return the parts of health whose change is news, without the counts, times and wording that always change."""
    return (
        sorted([*health["faults"], *health["warnings"]]),
        [alarm["id"] for alarm in health["alarms"]],
        {name: device["state"] for name, device in health.get("devices", {}).items()},
        {name: output.get("connected") for name, output in health.get("outputs", {}).items()},
        health["clock"]["synchronised"],
    )
