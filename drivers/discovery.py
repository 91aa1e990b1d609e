"""Find out which instruments are on a bus, by reading only.

A scan tries each protocol at each likely line setting. The order matters, because one protocol's requests can be
another's commands. On a serial line it is:

1. The first few Modbus addresses, in frames without the letter R. An SPN1 takes the byte after an R as a command, and
   some commands do harm, so no R goes out in a frame until an SPN1 has been ruled out.
2. If nothing has answered, Campbell loggers. They come before any text, since a few carriage returns would put a
   logger in terminal mode, where letters are commands.
3. If still nothing has answered, the text protocols, and then the first Modbus addresses at the rare line settings.
4. The remaining Modbus addresses, unless an instrument of another protocol was found.
"""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from heliolog.config.devices import Bus, Device

from .ads1115 import ADDRESSES, I2cLink, is_ads1115
from .campbell import finding
from .instrument import PartlyIdentified, ReadError
from .library import Library
from .links import Link
from .modbus.facts import matches_pattern
from .modbus.master import Master, rtu_frame
from .modbus.registers import RegisterInstrument, master_for
from .modbus.requests import READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS, Request
from .profile import Line, Profile
from .recognition import CachingMaster, recognise_profile
from .text import spn1
from .text.adam import AdamInstrument
from .text.sdi12 import Adapter

TEXT_LINE = Line(9600, "N")  # of the SPN1, the SDI-12 adapter and an ADAM from the factory
SDI12_ADDRESSES = "0123456789"
FACTORY_ADDRESS = 255  # of some Modbus devices
PAKBUS_LINES = tuple(Line(baudrate, "N") for baudrate in (38400, 115200, 9600, 19200))  # A logger follows any of them.
PAKBUS_PORT = 6785
SETTLING_SECONDS = 0.5  # Some network peers ignore the start of each connection.
_EARLY_ADDRESS_COUNT = 10  # So many addresses are tried at every line setting before the rest are tried at any.
_MAX_SHORT_SEARCH = 32  # addresses
_UNLIKELY_ADDRESSES = (233, 241)
_MIN_IDENTITY_TIMEOUT_SECONDS = 0.3
_MIN_TEXT_TIMEOUT_SECONDS = 0.2


@dataclass(frozen=True)
class Found:
    """An instrument that answered a scan. `profile` is None if it was not recognised, and then `note` may say more."""

    line: Line = field(compare=False)
    address: int | str
    profile: str | None
    identity: Mapping[str, str]
    note: str = ""
    lines: str = field(default="", compare=False)  # of its `[[device]]`, in place of the profile's example


Search = Callable[[Link], Iterator[Found]]  # It looks for the instruments of one protocol on an open link.


class BusScan:
    """One search of one bus. Afterwards, `garbled` and `refused` help to explain why nothing was found."""

    def __init__(self, bus: Bus, library: Library, progress: Callable[[Line, str, str], None], login: Device) -> None:
        """Prepare a scan. `login` has the secrets for a Campbell logger.

        `progress` is called at each step with the line settings, what is being looked for, and how far that has got.
        """
        self.garbled: dict[Line, str] = {}  # the line settings at which an unusable reply came, and its error
        self.refused: dict[Line, str] = {}  # the line settings at which the port failed, and why
        self._bus = bus
        self._library = library
        self._progress = progress
        self._login = login
        self._modbus_profiles = library.speaking("modbus")
        self._instruments: list[Found] = []
        self._peer_ignores_addresses = False

    def run(
        self, lines: Sequence[Line], addresses: Sequence[int], rare: Sequence[Line] = (), pakbus: Sequence[Line] = ()
    ) -> Iterator[Found]:
        """Search the bus at the line settings `lines`, and yield each instrument once, as soon as it is found.

        `addresses` are the Modbus addresses to try. The `rare` settings, and the `pakbus` ones for Campbell loggers,
        are tried only while nothing has answered.
        """
        bus = self._bus
        if bus.kind == "i2c":
            yield from self._find_i2c_chips(lines[0])
            return
        if bus.kind == "http" or bus.url.rstrip("/").endswith(f":{PAKBUS_PORT}"):
            yield from self._search_at(lines[0], self.find_loggers)
            return

        early = _early_addresses(addresses)
        for line in lines:
            yield from self._search_at(line, lambda link: self.find_modbus(link, early))
        if self._peer_ignores_addresses:
            return
        if not bus.is_tcp:
            yield from self._search_until_found(pakbus, self.find_loggers)
            if TEXT_LINE in lines:
                yield from self._search_until_found([TEXT_LINE], lambda link: self.find_text(link, early))
        yield from self._search_until_found(rare, lambda link: self.find_modbus(link, early))
        yield from self._search_remaining_addresses(lines, rare, [unit for unit in addresses if unit not in early])
        if bus.is_tcp and not self._instruments and not self.refused:
            yield from self._search_at(lines[0], self.find_loggers)
            self.refused.clear()  # A Modbus peer may hang up on PakBus.

    def _search_remaining_addresses(
        self, lines: Sequence[Line], rare: Sequence[Line], units: Sequence[int]
    ) -> Iterator[Found]:
        """Yield the Modbus devices at `units`, trying the settings that have had an answer, or else all of `lines`.

        Nothing is tried if an instrument of another protocol is on the bus.
        """
        profiles = {instrument.profile for instrument in self._instruments if instrument.profile}
        if not units or not profiles <= self._modbus_profiles.keys():
            return
        lines_in_use = [instrument.line for instrument in self._instruments]
        answered = [line for line in (*lines, *rare) if line in lines_in_use]
        for line in answered or lines:
            yield from self._search_at(line, lambda link: self.find_modbus(link, units))

    def _search_until_found(self, lines: Sequence[Line], search: Search) -> Iterator[Found]:
        """Run a search at each line setting in turn and yield what it finds, as long as the scan has found nothing."""
        for line in lines:
            if not self._instruments:
                yield from self._search_at(line, search)

    def _search_at(self, line: Line, search: Search) -> Iterator[Found]:
        """Open the bus at one line setting, run a search, and yield the instruments that were not known before.

        If the port fails, that is noted in `refused`, and the setting is not tried again.
        """
        if line in self.refused:
            return
        bus = replace(self._bus, baudrate=line.baudrate, parity=line.parity, stopbits=line.stopbits)
        try:
            with contextlib.closing(Link(bus)) as link:
                link.open()
                for instrument in search(link):
                    if instrument not in self._instruments:  # A pseudo-terminal answers alike at every setting.
                        self._instruments.append(instrument)
                        yield instrument
        except ReadError as error:
            self.refused[line] = str(error)

    def find_loggers(self, link: Link) -> Iterator[Found]:
        """Yield the Campbell loggers that answer on a link."""
        self._progress(_line_of(link), "Campbell loggers", "")
        for address, identity, note, lines in finding.loggers(link, self._login):
            yield Found(_line_of(link), address, "campbell", identity, note, lines)

    def _find_i2c_chips(self, line: Line) -> Iterator[Found]:
        """Yield each chip that answers at one of the ADS1115's I2C addresses, with a profile if it is an ADS1115."""
        with contextlib.closing(I2cLink(self._bus)) as link:
            for address in ADDRESSES:
                try:
                    if is_ads1115(link, address):
                        yield Found(line, address, "ads1115", {})
                    else:
                        yield Found(line, address, None, {}, "not an ADS1115")
                except ReadError as error:
                    if error.kind == "port_error":
                        self.refused[line] = str(error)

    def find_modbus(self, link: Link, units: Sequence[int]) -> Iterator[Found]:
        """Yield the Modbus devices that answer at these addresses, stopping at a TCP device that answers to any."""
        master = master_for(link)
        line = _line_of(link)
        if link.bus.kind != "serial" and units and not self._is_present(master, units[0], READ_HOLDING_REGISTERS):
            time.sleep(SETTLING_SECONDS)
        # Nearly all devices answer the first function, if only to refuse it. A long search cannot afford to try both.
        functions = [READ_HOLDING_REGISTERS]
        if len(units) <= _MAX_SHORT_SEARCH:
            functions.append(READ_INPUT_REGISTERS)
        for number, unit in enumerate(units, 1):
            self._progress(line, f"Modbus addresses {_describe_addresses(units)}", f"{number} of {len(units)}")
            if not any(self._is_present(master, unit, function) for function in functions):
                continue
            link.bus = replace(link.bus, timeout=max(self._bus.timeout, _MIN_IDENTITY_TIMEOUT_SECONDS))
            yield self._recognise(master, unit, line)
            link.bus = replace(link.bus, timeout=self._bus.timeout)
            # Many TCP devices answer to any address, and would be listed under each.
            if link.bus.is_tcp and self._answers_any_address(master):
                self._peer_ignores_addresses = True
                return

    def _answers_any_address(self, master: Master) -> bool:
        """Tell whether the peer answers even at addresses that hardly any device has."""
        return all(self._is_present(master, unit, READ_HOLDING_REGISTERS) for unit in _UNLIKELY_ADDRESSES)

    def _is_present(self, master: Master, unit: int, function: int) -> bool:
        """Send a short read, and tell whether a device at `unit` answered, if only to refuse it.

        A garbled reply is noted in `garbled`. Raises ReadError if the port fails.
        """
        choices = [Request(function, 0, registers) for registers in (2, 1, 4)]
        harmless = [request for request in choices if spn1.WAKE not in rtu_frame(unit, request)]
        try:
            master.read(unit, (harmless or choices)[0])
        except ReadError as error:
            if error.kind == "port_error":
                raise
            if error.kind == "bad_reply":
                self.garbled.setdefault(_line_of(master.link), str(error))
            if master.link.bus.is_tcp and "device failure" in str(error):
                return False  # That is also what some gateways say of an empty address.
            return error.kind in ("refused", "busy")
        return True

    def _recognise(self, master: Master, unit: int, line: Line) -> Found:
        """Describe a Modbus device that answered: its profile and identity, or else a note on what it may be."""
        cache = CachingMaster(master)
        profiles = {name: profile for name, profile in self._modbus_profiles.items() if profile.recognise}
        if name := recognise_profile(cache, unit, profiles):
            instrument = RegisterInstrument(cache, unit, profiles[name], [])
            return Found(line, unit, name, _try_identify(instrument.identify))
        for profile in profiles.values():
            if note := _wrong_instrument_note(cache, unit, profile):
                return Found(line, unit, None, {}, note)
        return Found(line, unit, None, {})

    def find_text(self, link: Link, addresses: Sequence[int]) -> Iterator[Found]:
        """Yield an SPN1, or failing that the ADAM modules at `addresses`, or failing that the SDI-12 sensors."""
        link.bus = replace(link.bus, timeout=max(link.bus.timeout, _MIN_TEXT_TIMEOUT_SECONDS))
        self._progress(TEXT_LINE, "SPN1, ADAM ASCII and SDI-12", "")
        if identity := _try_identify(spn1.Spn1Instrument(link, []).identify):
            yield Found(TEXT_LINE, "", "delta-t-spn1", identity)
            return
        has_adam = False
        for address in addresses:
            with contextlib.suppress(ReadError):
                AdamInstrument(link, address, self._library.get("adam-4017-ascii"), []).read_settings()
                has_adam = True
                yield Found(TEXT_LINE, address, "adam-4017-ascii", {}, "an ADAM in ASCII mode; check its model")
        if has_adam:
            return
        adapter = Adapter(link)
        for digit in SDI12_ADDRESSES:
            with contextlib.suppress(ReadError):
                identity = adapter.read_identity(digit)
                yield Found(TEXT_LINE, digit, self._sdi12_profile(identity.get("model", "")), identity)

    def _sdi12_profile(self, model: str) -> str:
        """Return the name of the SDI-12 profile that recognises this model, or else that of the generic one."""
        for name, profile in self._library.speaking("sdi12").items():
            if any(matches_pattern(fact, model, 0) for fact in profile.recognise):
                return name
        return "sdi12"


def _early_addresses(addresses: Sequence[int]) -> list[int]:
    """Choose the addresses to try first: the first ten that cannot wake an SPN1, and the factory's if it is listed."""
    ordinary = [unit for unit in addresses if unit not in (ord(spn1.WAKE), FACTORY_ADDRESS)]
    early = ordinary[:_EARLY_ADDRESS_COUNT]
    if FACTORY_ADDRESS in addresses:
        early.append(FACTORY_ADDRESS)
    return early


def _describe_addresses(units: Sequence[int]) -> str:
    """Sum up ascending addresses for the progress display, such as "11-247" or "1-10 and 255"."""
    *others, last = units
    if others and last == FACTORY_ADDRESS:
        return f"{others[0]}-{others[-1]} and {last}"
    return f"{units[0]}-{last}"


def _line_of(link: Link) -> Line:
    """Return the baud rate, parity and stop bits that a link uses."""
    return Line(link.bus.baudrate, link.bus.parity, link.bus.stopbits)


def _try_identify(identify: Callable[[], Mapping[str, str]]) -> Mapping[str, str]:
    """Call an instrument's `identify`, and return as much of the identity as could be read, which may be nothing."""
    try:
        return identify()
    except PartlyIdentified as error:
        return error.identity
    except ReadError:
        return {}


def _wrong_instrument_note(master: Master, unit: int, profile: Profile) -> str:
    """Return a note on what a device is, if its status shows a kind that `profile` must not read, or else no text."""
    for status in profile.status:
        for instrument, codes in status.wrong_instrument.items():
            with contextlib.suppress(ReadError):
                word = master.read(unit, Request(profile.function, profile.base_address + status.address, 1))
                if int.from_bytes(word) in codes:
                    return f"probably a {instrument}, which has no profile"
    return ""
