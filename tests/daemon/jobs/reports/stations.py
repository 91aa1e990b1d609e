"""A station's June, in which everything has happened that a report has a place for."""

import numpy as np

from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.messages import Alarm, Event
from heliolog.estimator import Series
from tests.support.past import MAST, MIDNIGHT, NOON, Past
from tests.support.station import BASIC

DAY = 86400
NOTE = '<img src=x onerror="window.hacked=1">\x1b[2J\n=1+1'
TEXT = BASIC.replace('"hukseflux-sr05"', '"hukseflux-sr05"\ncalibration_date = 2023-03-04') + MAST


def alarm(time, state, name="sensor.ghi", kind="dead"):
    return Alarm(time=time, id=name, kind=kind, channel="ghi", state=state, severity="fault", message=f"{name} reads 0")


def june(folder, text=TEXT):
    """Five clear days from 1 June, of which the third is missing, and the fourth from its noon on."""
    past = Past(folder, text)
    sun = past.sunshine(5, 900)
    there = (sun.time <= MIDNIGHT + 2 * DAY) | (sun.time > NOON + 3 * DAY)
    count, turn = int(there.sum()), np.arange(there.sum()) % 2
    columns = {
        "ghi": sun.columns["ghi"][there],
        "temp_air": np.where(turn, 30.0, -10.0),
        "wind_direction": np.where(turn, 350.0, 20.0),
        "rain": np.full(count, 0.25),
        "door": np.arange(count, dtype=float),
    }
    past.series_in = Series(sun.time[there], 900, columns)
    past.store(
        [
            alarm(MIDNIGHT - 9 * DAY, "raised", "before"),
            alarm(MIDNIGHT - 8 * DAY, "cleared", "before"),
            alarm(MIDNIGHT - DAY, "raised", "across"),
            alarm(NOON, "cleared", "across"),
            alarm(NOON, "raised", "test", "test"),
            alarm(NOON + DAY, "raised", "standing"),
        ]
    )
    past.load(past.series_in)
    with open_writer(past.file) as store:
        append(store, Event(time=NOON, kind="cleaning", text=NOTE, channel="ghi"))
    past.summarise()
    return past
