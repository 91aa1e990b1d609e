"""The poller on a clock of our own, where waiting for a silent device takes exactly the time that it is allowed."""

from types import SimpleNamespace

import pytest

from heliolog.config.devices import Bus, Device
from heliolog.config.station import Timing
from heliolog.daemon.acquisition import poller
from heliolog.daemon.acquisition.buffer import Buffer
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.supervisor import Heartbeat
from heliolog.drivers import links
from heliolog.drivers.instrument import ReadError, Reading
from heliolog.drivers.wiring import WiredBus


class Time(Clock):
    def __init__(self):
        self.elapsed, self.end = 0.0, 0.0
        super().__init__()

    def monotonic(self):
        return self.elapsed

    _wall = monotonic

    def sleep(self, heartbeat, seconds):
        self.elapsed += seconds + 1e-6
        if self.elapsed >= self.end:
            heartbeat.stop.set()


class Fake:
    pushes = False

    def __init__(self, name, link, clock):
        self.channels, self.link, self.clock = {name: ""}, link, clock
        self.takes, self.identity_takes, self.asked, self.identified = 0.03, 0.03, [], []

    def wait(self, seconds):
        patience = self.link.reply_timeout()
        self.clock.elapsed += min(seconds, patience)
        if seconds > patience:
            raise ReadError("no_reply", "no reply")

    def read(self):
        self.asked.append(self.clock.elapsed)
        self.wait(self.takes)
        return [Reading((1.0,))]

    def identify(self):
        self.identified.append(self.clock.elapsed)
        self.wait(self.identity_takes)
        return {"serial_number": "1"}


@pytest.fixture
def station(monkeypatch):
    def build(count, timeout, poll_seconds=None):
        clock, link = Time(), links.Link(Bus("bus", "/dev/x", timeout=timeout))
        for module in (poller, links):
            monkeypatch.setattr(module, "time", clock)
        fakes = [Fake(f"d{n}", link, clock) for n in range(count)]
        pairs = [(Device(f"d{n}", "bus", "x", poll_seconds=poll_seconds), fake) for n, fake in enumerate(fakes)]
        buffer, identities = Buffer(10**5, 1, clock), {}
        worker = poller.Poller(
            WiredBus(link, pairs),
            buffer,
            SimpleNamespace(
                clock=clock,
                health=Health(),
                description=SimpleNamespace(identify=identities.__setitem__),
                config=SimpleNamespace(timing=Timing()),
            ),
        )

        def run(seconds):
            """The seconds in which each device gave a value."""
            clock.end += seconds
            worker.run(Heartbeat())
            samples = buffer.take()[0]
            return [[s.time for s in samples if s.names == (f"d{n}",) and s.values[0]] for n in range(count)]

        return run, fakes, identities

    return build


DEAD = 1e9


@pytest.mark.parametrize(("dead", "timeout"), [(1, 0.3), (7, 0.3), (1, 3), (7, 3)])
def test_dead_devices_cost_a_neighbour_no_samples_and_are_back_within_ten_seconds(station, dead, timeout):
    run, fakes, _ = station(dead + 1, timeout)
    run(5)
    for fake in fakes[:-1]:
        fake.takes = DEAD
    assert len(run(10)[-1]) >= 10 - int(timeout)  # the first silence is waited out in full
    fakes[0].asked.clear()
    assert run(600)[-1] == list(range(15, 615))
    assert len(fakes[0].asked) < 100
    for fake in fakes:
        fake.takes = 0.03
    assert all(times[0] <= 625 for times in run(12))


def test_a_slow_device_that_was_off_at_the_start_is_found_in_the_end(station):
    run, fakes, _ = station(2, 3)
    fakes[0].takes = DEAD
    run(20)
    fakes[0].takes = 1.5
    assert run(300)[0]


def test_an_identity_that_is_never_answered_costs_no_sample_and_is_asked_for_again(station):
    run, fakes, identities = station(3, 3)
    for fake in fakes:
        fake.identity_takes = DEAD
    assert run(100) == [list(range(100))] * 3
    assert 2 < len(fakes[2].identified) < 6
    fakes[2].identity_takes = 0.03
    run(100)
    assert identities["d2"] == {"profile": "x", "serial_number": "1"}


def test_a_slow_instrument_keeps_its_own_period_and_a_missed_poll_is_made_up(station):
    run, (fake,), _ = station(1, 0.3, poll_seconds=60)
    assert run(180) == [[0, 60, 120]]
    fake.takes = DEAD
    run(1)
    fake.takes = 0.03
    assert run(100) == [[181, 240]]


def test_a_dead_device_that_holds_a_gateway_up_is_tried_seldom(station):
    run, (dead, _), _ = station(2, 0.3)

    def holding_for_three_seconds():
        dead.asked.append(dead.clock.elapsed)
        dead.clock.elapsed += 3
        error = ReadError("no_reply", "no reply")
        error.holds_bus = 3
        raise error

    dead.read = holding_for_three_seconds
    assert len(run(600)[1]) >= 570
    assert len(dead.asked) == 10
