"""Instruments simulated, without the daemon."""

import contextlib

from heliolog.daemon import validation
from heliolog.daemon.acquisition.derived import with_derived
from heliolog.daemon.runtime.simulated_clock import SimulatedClock
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.simulated.station import SimulatedStation
from heliolog.drivers.wiring import wire
from tests.support.needs import wait_for
from tests.support.station import SITE, at

GHI = 'channels = { ghi = "irradiance" }'
NOON = "2026-06-01T19:00:00Z"


def bus(url="/dev/simulated", timeout=5, more=""):
    return f'\n[[bus]]\nname = "bus"\nurl = "{url}"\ntimeout = {timeout}\n{more}\n'


def device(profile, more=GHI, name="it"):
    return f'\n[[device]]\nname = "{name}"\nbus = "bus"\nprofile = "{profile}"\n{more}\n'


def register(name, address, more=""):
    return f'\n[[device.register]]\nname = "{name}"\naddress = {address}\n{more}\n'


def load(folder, text):
    path = folder / "station.toml"
    path.write_text(SITE + text)
    return validation.load(path)


class Rig:
    def __init__(self, simulated, time):
        self.simulated, self.buses = simulated, wire(simulated.config)
        clock = SimulatedClock(at(time))
        pairs = [pair for each in self.buses for pair in each.instruments]
        self.instruments = {d.name: with_derived(d, each, simulated.config, clock) for d, each in pairs}
        self.link = self.buses[0].link
        self.it, self.simulator = self.instruments[pairs[0][0].name], simulated.simulators[pairs[0][0].name]
        self.flags = {}

    def read(self, name=None):
        instrument = self.instruments[name] if name else self.it
        (reading,) = instrument.read()
        self.flags = dict(reading.flags)
        return dict(zip(instrument.channels, reading.values, strict=True))

    def attempt(self, name=None):
        """The values, or the kind of error."""
        try:
            return self.read(name)
        except ReadError as error:
            return error.kind

    def recovered(self, name=None):
        """The next values. Under a short timeout, a busy machine may cost a few tries."""
        return wait_for(lambda: isinstance(found := self.attempt(name), dict) and found)


@contextlib.contextmanager
def rig(folder, text, truth, time=NOON):
    with SimulatedStation(load(folder, text), lambda: truth) as simulated:
        rigged = Rig(simulated, time)
        try:
            yield rigged
        finally:
            for each in rigged.buses:
                each.link.close()


class Behind:
    """Makes a device send each reply only when `lag` further requests have come. `release` ends that."""

    def __init__(self, lag=1):
        self.lag, self.held = lag, []

    def __call__(self, request, reply):
        self.held.append(reply)
        count = max(len(self.held) - self.lag, 0)
        due, self.held = self.held[:count], self.held[count:]
        return b"".join(due)

    def release(self):
        self.lag = 0
