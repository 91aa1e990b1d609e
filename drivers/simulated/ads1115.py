"""A simulated ADS1115, which sits below smbus2 in place of the kernel's I2C driver. It works only in this process."""

import errno
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from heliolog.config.devices import Device

from ..ads1115 import CONFIG, CONVERSION, GAIN_SHIFT, IDLE, INPUT_SHIFT, SINGLE_SHOT, START
from ..profile import Profile
from .simulators import Simulator, Truth

_FULL_SCALES = (6144, 4096, 2048, 1024, 512, 256, 256, 256)  # mV, by the amplifier's code
_FULL_SCALE_COUNTS = 32768

# The ioctl requests, from linux/i2c-dev.h.
_SET_ADDRESS = 0x0703
_FUNCTIONS = 0x0705
_TRANSFER = 0x0720


class Ads1115Simulator(Simulator):
    """An ADS1115 whose conversion lasts for two reads of the config register. Until then the last result stands."""

    def __init__(self, device: Device, profile: Profile, truth: Truth) -> None:
        """Simulate a chip that has just been powered up."""
        super().__init__(device, profile, truth)
        self.reset()

    def reset(self) -> None:
        """Put the registers back as they are at power-up, and abandon any conversion."""
        self.registers = [0x0000, 0x8583, 0x8000, 0x7FFF]
        self._reads_until_ready = 0
        self._result = 0

    def put(self, register: int, word: int) -> None:
        """Write a register. Setting the config register's start bit begins a conversion, unless one is under way."""
        self.log_request(bytes([register]) + word.to_bytes(2))
        if register == CONFIG:
            if word & START and not self._reads_until_ready:
                self._start_conversion(word)
            word &= ~IDLE
            if word & SINGLE_SHOT and not self._reads_until_ready:
                word |= IDLE
        if register != CONVERSION:  # That one can only be read.
            self.registers[register] = word

    def _start_conversion(self, config: int) -> None:
        """Measure the input that `config` selects, at its gain, and keep the result until the conversion ends."""
        multiplexer = (config >> INPUT_SHIFT) & 0b111
        gain = (config >> GAIN_SHIFT) & 0b111
        counts = self.millivolts(multiplexer) / _FULL_SCALES[gain] * _FULL_SCALE_COUNTS
        counts = min(max(counts, -_FULL_SCALE_COUNTS), _FULL_SCALE_COUNTS - 1)
        self._result = round(counts) & 0xFFFF
        self._reads_until_ready = 2

    def get(self, register: int) -> int:
        """Read a register. Each read of the config register brings a conversion nearer to its end."""
        if register == CONFIG and self._reads_until_ready:
            self._reads_until_ready -= 1
            if not self._reads_until_ready:
                self.registers[CONVERSION] = self._result
                self.registers[CONFIG] |= IDLE
        return self.registers[register]

    def millivolts(self, multiplexer: int) -> float:
        """Return the millivolts across the inputs that this multiplexer setting selects, or 0 if they are unused."""
        for channel, raw in self.raw_values():
            if channel.value.address == multiplexer and channel.range and not math.isnan(raw):
                return raw / _FULL_SCALE_COUNTS * channel.range.high
        return 0.0


class I2cBus:
    """A plain file under an I2C bus's name. While it is plugged in, smbus2's calls on that file come here."""

    def __init__(self, path: Path, chips: Sequence[Any], silent: set[str]) -> None:
        """Plug in a bus at `path` with these simulated chips. Those whose names are in `silent` do not answer."""
        self.url = str(path)
        self._chips = chips
        self._silent = silent
        self._address = 0  # of the chip that is selected
        self._next_ioctl: Any = None  # the one that smbus2 had before, which gets the calls on other files
        self.plug()

    def plug(self) -> None:
        """Create the bus's file, and start intercepting smbus2's ioctl calls."""
        from smbus2 import smbus2

        Path(self.url).touch()
        if self._next_ioctl is None:
            self._next_ioctl = vars(smbus2)["ioctl"]
            vars(smbus2)["ioctl"] = self._ioctl

    def unplug(self) -> None:
        """Remove the bus's file, and give smbus2 its ioctl back unless a later bus has taken it over."""
        from smbus2 import smbus2

        Path(self.url).unlink(missing_ok=True)
        if vars(smbus2)["ioctl"] == self._ioctl:
            vars(smbus2)["ioctl"] = self._next_ioctl
            self._next_ioctl = None

    def descriptors(self) -> list[int]:
        """Return no file descriptors, since I2C transfers are answered within the caller's thread."""
        return []

    def receive(self, descriptor: int) -> bytes:
        """Return no bytes, since an I2C bus carries no stream."""
        return b""

    def send(self, data: bytes) -> int:
        """Send nothing and return 0, since an I2C bus carries no stream."""
        return 0

    def _ioctl(self, descriptor: int, request: int, argument: Any) -> Any:
        """Handle an ioctl call on this bus's file as the kernel's I2C driver would, and pass any other call on."""
        if os.readlink(f"/proc/self/fd/{descriptor}") != os.path.realpath(self.url):
            return self._next_ioctl(descriptor, request, argument)
        if request == _SET_ADDRESS:
            self._address = argument
        elif request == _TRANSFER:
            self._transfer(argument)
        elif request != _FUNCTIONS:
            raise OSError(errno.ENOTTY, os.strerror(errno.ENOTTY))
        return 0

    def _transfer(self, message: Any) -> None:
        """Read or write one register of the selected chip, as smbus2's message asks. Raises OSError if none answers."""
        answering = [chip for chip in self._chips if chip.address == self._address and chip.name not in self._silent]
        if not answering:
            raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
        chip = answering[0]
        register = message.command & 0b11
        block = message.data.contents.block  # its length, and then its bytes
        if message.read_write:
            block[1:3] = list(chip.get(register).to_bytes(2))
        else:
            chip.put(register, int.from_bytes(bytes(block[1:3])))
