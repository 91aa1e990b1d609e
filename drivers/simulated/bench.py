"""A simulated twin of every instrument in a station file."""

import os
import select
import struct
import threading
import tty
from collections.abc import Callable, Mapping
from typing import Self

from msgspec.structs import replace
from pymodbus.framer import FramerRTU

from heliolog.config import StationFile
from heliolog.config.devices import Device

from ..catalog import profile_of, values_of
from ..registers import FORMATS, swap_words

Truth = Callable[[], Mapping[str, float]]  # what each channel would read now; NaN or absent silences its instrument


class Bench:
    """While open, `config` is the station file with each bus moved to a pseudo-terminal that answers."""

    def __init__(self, config: StationFile, truth: Truth) -> None:
        self.silent: set[str] = set()  # devices that are switched off
        self._truth = truth
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._devices: dict[int, list[Device]] = {}
        self._descriptors: list[int] = []
        buses = []
        for bus in config.bus:
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self._descriptors += [ours, theirs]
            self._devices[ours] = [device for device in config.device if device.bus == bus.name]
            buses.append(replace(bus, url=os.ttyname(theirs), parity="N", bytesize=8))  # a pty has no parity
        self.config = replace(config, bus=tuple(buses))

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        for descriptor in self._descriptors:
            os.close(descriptor)

    def print_lines(self) -> None:
        """Have each logger that sends by itself print one line."""
        truth = self._truth()
        for port, devices in self._devices.items():
            for device in devices:
                if device.profile == "rsr-serial" and device.name not in self.silent:
                    fields = {position: f"{truth[name]:.2f}" for name, position in device.positions.items()}
                    line = ",".join(fields.get(n, "0") for n in range(1, max(fields) + 1))
                    os.write(port, line.upper().encode() + b"\r\n")

    def _serve(self) -> None:
        while not self._stop.is_set():
            for port in select.select(list(self._devices), [], [], 0.1)[0]:
                frame = os.read(port, 256)[-8:]
                if len(frame) == 8 and FramerRTU.check_CRC(frame[:6], int.from_bytes(frame[6:])):
                    for device in self._devices[port]:
                        if device.address == frame[0] and device.name not in self.silent:
                            os.write(port, self._answer(device, *struct.unpack(">BHH", frame[1:6])))

    def _answer(self, device: Device, function: int, address: int, count: int) -> bytes:
        profile, truth = profile_of(device), self._truth()
        if count > profile.max_registers:
            return b""
        table = bytearray(2 * count)
        for channel, value in values_of(device, profile).items():
            start = 2 * (value.address - address)
            if value.function == function and 0 <= start <= len(table) - 2 * value.width:
                raw = (truth.get(channel, 0.0) - value.offset) / value.scale
                if raw != raw and value.type != "float32":
                    return b""
                packed = struct.pack(FORMATS[value.type], raw if value.type == "float32" else round(raw))
                table[start : start + len(packed)] = swap_words(packed, value)
        reply = bytes([device.address, function, len(table)]) + table
        return reply + FramerRTU.compute_CRC(reply).to_bytes(2)
