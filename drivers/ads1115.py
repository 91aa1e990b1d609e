"""The driver for Texas Instruments' ADS1115 converter, on the computer's own I2C bus.

The registers are those of its data sheet, SBAS444.
"""

import contextlib
import errno
import importlib.util
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from heliolog.config.devices import Bus, Device
from heliolog.config.problems import Problem

from .channels import PlacedDevice, ScaledValue, scale_reading
from .instrument import ReadError, Reading
from .links import Link

ADDRESSES = range(0x48, 0x4C)
CONVERSION_SECONDS = 1 / 8  # at its slowest rate, which has the least noise and averages mains hum away
_CHECKS_PER_CONVERSION = 25  # how often to look whether a conversion has ended

# The registers.
CONVERSION = 0
CONFIG = 1
_LOW_THRESHOLD = 2
_HIGH_THRESHOLD = 3

# The fields of the config register. Its top bit starts a conversion when written, and reads 1 while there is none.
START = 0x8000
IDLE = 0x8000
INPUT_SHIFT = 12
GAIN_SHIFT = 9
SINGLE_SHOT = 0x0100
_NO_COMPARATOR = 0x0003

_THRESHOLDS = ((0x8000, 0x7FFF), (0x0000, 0x8000), (0x0000, 0xFFFF))  # from power-up, or as set for the ready pin
_NO_ACKNOWLEDGEMENT = (errno.ENXIO, errno.EREMOTEIO, errno.EIO, errno.ETIMEDOUT)
_NO_LIBRARY = "I2C needs the package smbus2; install heliolog[i2c]"
_CAUSES = {
    errno.ENOENT: "no such bus; turn I2C on with raspi-config",
    errno.EACCES: "no permission on the bus; add this user to the i2c group",
    errno.EBUSY: "a kernel driver has this address; remove its dtoverlay",
}


class I2cLink(Link):
    """An I2C bus, which carries registers and not a stream of bytes."""

    _smbus: Any = None

    def open(self) -> None:
        """Open the I2C bus, unless it is open already. Raises ReadError, also if smbus2 is not installed."""
        if self._smbus is None:
            try:
                from smbus2 import SMBus
            except ImportError:
                raise ReadError("port_error", _NO_LIBRARY) from None
            self._smbus = SMBus()
            with self._translate_errors(0):
                self._smbus.open(self.bus.url)

    def close(self) -> None:
        """Close the I2C bus if it is open, ignoring errors."""
        smbus = self._smbus
        self._smbus = None
        with contextlib.suppress(OSError):
            if smbus:
                smbus.close()

    def get(self, address: int, register: int) -> int:
        """Read a 16-bit register of the chip at `address`, high byte first. Raises ReadError."""
        self.open()
        with self._translate_errors(address):
            return int.from_bytes(bytes(self._smbus.read_i2c_block_data(address, register, 2)))

    def put(self, address: int, register: int, word: int) -> None:
        """Write a 16-bit register of the chip at `address`, high byte first. Raises ReadError."""
        self.open()
        with self._translate_errors(address):
            self._smbus.write_i2c_block_data(address, register, list(word.to_bytes(2)))

    @contextlib.contextmanager
    def _translate_errors(self, address: int) -> Iterator[None]:
        """Turn an OSError into a ReadError: `no_reply` if the chip is silent, or else `port_error`.

        A port error also closes the bus. An `address` of 0 means that no chip is being spoken to.
        """
        try:
            yield
        except OSError as error:
            if address and error.errno in _NO_ACKNOWLEDGEMENT:
                fix = "check its power, SDA, SCL and its ADDR pin"
                raise ReadError("no_reply", f"no reply from I2C address {address:#04x}; {fix}") from None
            self.close()
            cause = _CAUSES.get(error.errno or 0, error.strerror)
            raise ReadError("port_error", f"cannot use {self.bus.url}: {cause}") from None


def is_ads1115(link: I2cLink, address: int) -> bool:
    """Tell from its threshold registers whether the chip at `address` is an ADS1115. Raises ReadError.

    It has no identity register, but the thermometers that share its addresses have other values in these two.
    """
    return (link.get(address, _LOW_THRESHOLD), link.get(address, _HIGH_THRESHOLD)) in _THRESHOLDS


class Ads1115:
    """One ADS1115. A poll makes one conversion for each channel, with that channel's input and range."""

    pushes = False

    def __init__(self, link: I2cLink, address: int, channels: Sequence[ScaledValue]) -> None:
        """Prepare to read the chip at `address`, without any I/O."""
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in channels}
        self._link = link
        self._address = address
        self._channels = channels
        self._recognised = False

    def read(self) -> list[Reading]:
        """Convert each channel, and return one reading. Raises ReadError.

        At first, and after any failure, the chip is checked to be an ADS1115, so that nothing is written to another.
        """
        was_recognised = self._recognised
        self._recognised = False
        if not was_recognised and not is_ads1115(self._link, self._address):
            message = f"the chip at I2C address {self._address:#04x} is not an ADS1115 as it is from power-up"
            raise ReadError("wrong_instrument", message)
        raws = [self._convert(channel) for channel in self._channels]
        self._recognised = True
        return [scale_reading(self._channels, raws)]

    def identify(self) -> dict[str, str]:
        """Return an empty identity, since the chip has none."""
        return {}

    def _convert(self, channel: ScaledValue) -> int:
        """Make one conversion of a channel's input, and return the signed raw count. Raises ReadError."""
        link = self._link
        address = self._address
        gain = int(channel.range.code or 0) if channel.range else 0
        config = (channel.value.address << INPUT_SHIFT) | (gain << GAIN_SHIFT) | SINGLE_SHOT | _NO_COMPARATOR
        self._wait_until_idle()  # A start is ignored during a conversion, whose result would then pass for ours.
        link.put(address, CONFIG, START | config)
        time.sleep(CONVERSION_SECONDS)
        self._wait_until_idle()
        raw = link.get(address, CONVERSION)
        if link.get(address, CONFIG) != IDLE | config:
            cause = "its power dipped, or another program uses it"
            raise ReadError(
                "bad_reply", f"the ADS1115 at {address:#04x} lost its settings during a conversion; {cause}"
            )
        return int.from_bytes(raw.to_bytes(2), signed=True)

    def _wait_until_idle(self) -> None:
        """Wait for any conversion to end, and stop continuous conversion if it is on. Raises ReadError on a timeout."""
        deadline = time.monotonic() + CONVERSION_SECONDS + self._link.bus.timeout
        while not (config := self._link.get(self._address, CONFIG)) & IDLE:
            if not config & SINGLE_SHOT:  # Another program has left it converting without end.
                self._link.put(self._address, CONFIG, config | SINGLE_SHOT)
            if time.monotonic() > deadline:
                raise ReadError("no_reply", f"the ADS1115 at {self._address:#04x} does not finish its conversion")
            time.sleep(CONVERSION_SECONDS / _CHECKS_PER_CONVERSION)


def instruments(link: I2cLink, devices: Sequence[PlacedDevice]) -> list[Ads1115]:
    """Build an instrument for each ADS1115 on one I2C bus."""
    return [Ads1115(link, int(placed.address), placed.channels) for placed in devices]


def poll_seconds(bus: Bus, placed: PlacedDevice) -> float:
    """Estimate the seconds for which one poll holds the bus, allowing for the chip's clock being 10 % slow."""
    return 1.1 * CONVERSION_SECONDS * len(placed.channels)


def problems(bus: Bus, device: Device) -> Iterator[Problem]:
    """Yield a problem if the smbus2 package, which I2C needs, is not installed."""
    if importlib.util.find_spec("smbus2") is None:
        yield Problem("bus", _NO_LIBRARY)
