"""Simulate every instrument of a station file.

Each bus gets a simulated port, and each device a simulator. One thread waits on all the ports, offers each request to
the simulators on that bus, and sends their replies back. Tests can silence a device, tamper with its replies, or unplug
a bus.
"""

import os
import select
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.devices import Bus

from ..library import Library
from ..modbus.ascii import from_ascii, to_ascii
from ..modbus.master import CRC_BYTES, with_crc
from ..protocols import load
from .ads1115 import I2cBus
from .ports import Listener, Terminal
from .simulators import LoggerSimulator, ModbusSimulator, Simulator, Truth

Tamper = Callable[[bytes, bytes], bytes]  # Given a request and its proper reply, it returns what to send.

_READ_BYTES = 6  # of a Modbus read: the device's address, the function, the first register and the count
_TCP_IDS = slice(-12, -8)  # the transaction and protocol ids of the last read in some Modbus TCP data


class SimulatedStation:
    """A context manager that simulates a station. Its `config` is the station file, moved to the simulated ports."""

    def __init__(self, config: StationFile, truth: Truth) -> None:
        """Create the ports and the simulators, whose channels read whatever `truth` returns at the time."""
        library = Library.of(config)
        self.silent: set[str] = set()  # the names of the devices that are switched off
        self.tamper: dict[str, Tamper] = {}  # by the device's name
        self.simulators: dict[str, Simulator] = {}  # by the device's name
        self._folder = tempfile.TemporaryDirectory(prefix="heliolog-ports-")
        self._buses = {bus.name: bus for bus in config.bus}
        self._on_bus: dict[str, list[Simulator]] = {}
        self._ports = {bus.name: self._create_port(bus, number) for number, bus in enumerate(config.bus)}
        for device in config.device:
            profile = library.get(device.profile)
            simulator = load(profile.speaks.simulator)(device, profile, truth)
            self.simulators[device.name] = simulator
            self._on_bus.setdefault(device.bus, []).append(simulator)
        self.config = replace(config, bus=tuple(replace(bus, url=self._ports[bus.name].url) for bus in config.bus))
        self._lock = threading.Lock()  # It guards the ports.
        self._stopping = False
        self._wakeup = os.eventfd(0, os.EFD_NONBLOCK)  # Writing to it makes the thread look at the ports afresh.
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)

    def _create_port(self, bus: Bus, number: int) -> Terminal | Listener | I2cBus:
        """Create the simulated port that suits a bus's kind. `number` makes its file's name unique."""
        if bus.kind == "serial":
            return Terminal(Path(self._folder.name, f"tty{number}"))
        if bus.kind == "i2c":
            chips = self._on_bus.setdefault(bus.name, [])  # The list is filled later.
            return I2cBus(Path(self._folder.name, f"i2c-{number}"), chips, self.silent)
        return Listener(bus.kind)

    def __enter__(self) -> Self:
        """Start the thread that answers requests."""
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Stop the thread, and remove the simulated ports."""
        self._stopping = True
        os.eventfd_write(self._wakeup, 1)
        self._thread.join()
        os.close(self._wakeup)
        for port in reversed(self._ports.values()):
            port.unplug()
        self._folder.cleanup()

    def print_lines(self) -> None:
        """Have each logger that sends by itself print one line."""
        for bus, simulators in self._on_bus.items():
            for simulator in simulators:
                if isinstance(simulator, LoggerSimulator) and simulator.name not in self.silent:
                    self.send(bus, simulator.line())

    def send(self, bus: str, data: bytes) -> int:
        """Put bytes on the named bus, as if a device had sent them, and return how many of them fitted."""
        with self._lock:
            return self._ports[bus].send(data)

    def unplug(self, bus: str) -> None:
        """Take the named bus away, as if its adapter had been pulled out or its TCP peer had gone."""
        with self._lock:
            self._ports[bus].unplug()
        os.eventfd_write(self._wakeup, 1)

    def plug(self, bus: str) -> None:
        """Bring an unplugged bus back at the same URL."""
        with self._lock:
            self._ports[bus].plug()
        os.eventfd_write(self._wakeup, 1)

    def _serve(self) -> None:
        """Wait for requests on every port and answer them, until the station is closed."""
        while not self._stopping:
            poller = select.poll()
            with self._lock:
                buses = {descriptor: bus for bus, port in self._ports.items() for descriptor in port.descriptors()}
            for descriptor in (self._wakeup, *buses):
                poller.register(descriptor, select.POLLIN)
            for descriptor, _ in poller.poll():
                if descriptor == self._wakeup:
                    os.eventfd_read(descriptor)
                else:
                    self._answer_request(buses[descriptor], descriptor)

    def _answer_request(self, bus: str, descriptor: int) -> None:
        """Read what has arrived on the named bus, and send back the reply of each simulator on it."""
        port = self._ports[bus]
        with self._lock:
            if descriptor not in port.descriptors():  # The bus has been unplugged meanwhile.
                return
            request = port.receive(descriptor)
        if not request:
            return
        for simulator in self._on_bus.get(bus, ()):
            self.send(bus, self._reply(simulator, request, self._buses[bus]))

    def _reply(self, simulator: Simulator, request: bytes, bus: Bus) -> bytes:
        """Return a simulator's framed reply after any tampering, or no bytes if it is silent or was not asked."""
        is_modbus = isinstance(simulator, ModbusSimulator)
        body = _unframe_modbus(request, bus) if is_modbus else request
        if not simulator.hears(body):
            return b""
        simulator.log_request(request)
        if simulator.name in self.silent:
            return b""
        reply = simulator.answer(body)
        if reply and is_modbus:
            reply = _frame_modbus(reply, request, bus)
        if tamper := self.tamper.get(simulator.name):
            return tamper(request, reply)
        return reply


def _unframe_modbus(request: bytes, bus: Bus) -> bytes:
    """Return the last Modbus read in `request` without its framing, or no bytes if its checksum is wrong."""
    if bus.is_tcp:
        return request[-_READ_BYTES:]
    frame = from_ascii(request.rstrip()) if bus.framing == "ascii" else request[-(_READ_BYTES + CRC_BYTES) :]
    body = frame[:-CRC_BYTES]
    return body if with_crc(body) == frame else b""


def _frame_modbus(reply: bytes, request: bytes, bus: Bus) -> bytes:
    """Frame a Modbus reply as the bus needs. A TCP frame repeats the transaction and protocol ids of `request`."""
    tcp_header = request[_TCP_IDS] + len(reply).to_bytes(2)
    frame = tcp_header + reply if bus.is_tcp else with_crc(reply)
    return to_ascii(frame) if bus.framing == "ascii" else frame
