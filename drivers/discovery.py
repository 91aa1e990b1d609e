"""Finding out what is on a bus, by reading only."""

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
from .modbus.requests import Request
from .profile import Line, Profile
from .recognition import Remembering, profile_of
from .text.adam import AdamInstrument
from .text.sdi12 import Adapter
from .text.spn1 import Spn1Instrument

TEXT_LINE = Line(9600, "N")  # of the SPN1, the SDI-12 adapter and an ADAM from the factory
SDI12_ADDRESSES = "0123456789"
FACTORY_ADDRESS = 255  # of some Modbus devices
PAKBUS_LINES = tuple(Line(baudrate, "N") for baudrate in (38400, 115200, 9600, 19200))  # a logger follows any of them
PAKBUS_PORT = 6785
_WAKE_SPN1 = b"R"
_FIRST = 10  # addresses that are tried at every line setting before the rest are tried at any
_UNLIKELY = (233, 241)
SETTLING_SECONDS = 0.5
_IDENTITY_SECONDS = 0.3


@dataclass(frozen=True)
class Found:
    """An instrument that answered. `profile` is None if it cannot be told, and then `note` may say more."""

    line: Line = field(compare=False)
    address: int | str
    profile: str | None
    identity: Mapping[str, str]
    note: str = ""
    lines: str = field(default="", compare=False)  # of its `[[device]]`, in place of the profile's example


class BusScan:
    """`progress` is told each step. Afterwards `garbled` holds the line settings at which something else was heard."""

    def __init__(self, bus: Bus, library: Library, progress: Callable[[Line, str, str], None], login: Device) -> None:
        self.garbled: dict[Line, str] = {}
        self.refused: dict[Line, str] = {}  # the settings at which the port failed, and why
        self._ignores_addresses = False
        self._bus, self._progress, self._login = bus, progress, login
        self._found: list[Found] = []
        self._library, self._modbus_profiles = library, library.speaking("modbus")

    def run(
        self, lines: Sequence[Line], addresses: Sequence[int], rare: Sequence[Line] = (), pakbus: Sequence[Line] = ()
    ) -> Iterator[Found]:
        """Each instrument, once, as it is found. `rare` settings are tried only if none of `lines` gets an answer."""
        bus, found = self._bus, self._found
        if bus.kind == "i2c":
            yield from self._i2c(lines[0])
            return
        if bus.kind == "http" or bus.url.rstrip("/").endswith(f":{PAKBUS_PORT}"):
            yield from self._news(lines[0], self._loggers)
            return
        # An SPN1 takes the byte after an R as a command, and some do harm. None goes out until it is ruled out.
        early = [unit for unit in addresses if unit not in (ord(_WAKE_SPN1), FACTORY_ADDRESS)][:_FIRST]
        early += [FACTORY_ADDRESS] * (FACTORY_ADDRESS in addresses)
        for line in lines:
            yield from self._news(line, lambda link: self._modbus(link, early))
        if self._ignores_addresses:
            return
        # Before any text: a few carriage returns would put a logger in terminal mode, where letters are commands.
        for line in () if bus.is_tcp else pakbus:
            yield from () if found else self._news(line, self._loggers)
        if not found and TEXT_LINE in lines and not bus.is_tcp:
            yield from self._news(TEXT_LINE, lambda link: self._text(link, early))
        for line in rare:
            yield from () if found else self._news(line, lambda link: self._modbus(link, early))
        if all(not each.profile or each.profile in self._modbus_profiles for each in found):
            late = [unit for unit in addresses if unit not in early]
            answered = [line for line in (*lines, *rare) if any(each.line == line for each in found)]
            for line in (answered or lines) if late else ():
                yield from self._news(line, lambda link: self._modbus(link, late))
        if bus.is_tcp and not found and not self.refused:
            yield from self._news(lines[0], self._loggers)
            self.refused.clear()  # a Modbus peer may hang up on PakBus

    def _news(self, line: Line, search: Callable[[Link], Iterator[Found]]) -> Iterator[Found]:
        for each in self._at(line, search):
            if each not in self._found:  # a pseudo-terminal answers alike at every setting
                self._found.append(each)
                yield each

    def _loggers(self, link: Link) -> Iterator[Found]:
        self._progress(_line_of(link), "Campbell loggers", "")
        for address, identity, note, lines in finding.loggers(link, self._login):
            yield Found(_line_of(link), address, "campbell", identity, note, lines)

    def _i2c(self, line: Line) -> Iterator[Found]:
        with contextlib.closing(I2cLink(self._bus)) as link:
            for address in ADDRESSES:
                try:
                    known = is_ads1115(link, address)
                    yield Found(line, address, "ads1115" if known else None, {}, "" if known else "not an ADS1115")
                except ReadError as error:
                    if error.kind == "port_error":
                        self.refused[line] = str(error)

    def _at(self, line: Line, search: Callable[[Link], Iterator[Found]]) -> Iterator[Found]:
        if line in self.refused:
            return
        bus = replace(self._bus, baudrate=line.baudrate, parity=line.parity, stopbits=line.stopbits)
        try:
            with contextlib.closing(Link(bus)) as link:
                link.open()
                yield from search(link)
        except ReadError as error:
            self.refused[line] = str(error)

    def _modbus(self, link: Link, units: Sequence[int]) -> Iterator[Found]:
        master, line = master_for(link), _line_of(link)
        if link.bus.kind != "serial" and units and not self._answers(master, units[0], 3):
            time.sleep(SETTLING_SECONDS)  # some peers ignore the start of each connection
        for number, unit in enumerate(units, 1):
            self._progress(line, f"Modbus addresses {_spans(units)}", f"{number} of {len(units)}")
            # Nearly all answer function 3, if only to refuse it. A long search cannot afford to try both.
            if any(self._answers(master, unit, function) for function in ((3, 4) if len(units) <= 32 else (3,))):
                link.bus = replace(link.bus, timeout=max(self._bus.timeout, _IDENTITY_SECONDS))
                yield self._recognise(master, unit, line)
                link.bus = replace(link.bus, timeout=self._bus.timeout)
                # Many TCP devices answer to any address, and would be listed under each.
                if link.bus.is_tcp and all(self._answers(master, other, 3) for other in _UNLIKELY):
                    self._ignores_addresses = True
                    return

    def _answers(self, master: Master, unit: int, function: int) -> bool:
        choices = [Request(function, 0, registers) for registers in (2, 1, 4)]
        request = next((each for each in choices if _WAKE_SPN1 not in rtu_frame(unit, each)), choices[0])
        try:
            master.read(unit, request)
        except ReadError as error:
            if error.kind == "port_error":
                raise
            if error.kind == "bad_reply":
                self.garbled.setdefault(_line_of(master.link), str(error))
            # "Device failure" is also what some gateways say of an empty address.
            return error.kind in ("refused", "busy") and not (master.link.bus.is_tcp and "device failure" in str(error))
        return True

    def _recognise(self, master: Master, unit: int, line: Line) -> Found:
        memory = Remembering(master)
        modbus = {name: each for name, each in self._modbus_profiles.items() if each.recognise}
        if name := profile_of(memory, unit, modbus):
            return Found(line, unit, name, _identity(RegisterInstrument(memory, unit, modbus[name], []).identify))
        return Found(line, unit, None, {}, next(filter(None, (_refusal(memory, unit, p) for p in modbus.values())), ""))

    def _text(self, link: Link, addresses: Sequence[int]) -> Iterator[Found]:
        link.bus = replace(link.bus, timeout=max(link.bus.timeout, 0.2))
        self._progress(TEXT_LINE, "SPN1, ADAM ASCII and SDI-12", "")
        if identity := _identity(Spn1Instrument(link, []).identify):
            yield Found(TEXT_LINE, "", "delta-t-spn1", identity)
            return
        modules = 0
        for address in addresses:
            with contextlib.suppress(ReadError):
                AdamInstrument(link, address, self._library.get("adam-4017-ascii"), []).settings()
                modules += 1
                yield Found(TEXT_LINE, address, "adam-4017-ascii", {}, "an ADAM in ASCII mode; check its model")
        adapter = Adapter(link)
        for digit in "" if modules else SDI12_ADDRESSES:
            with contextlib.suppress(ReadError):
                identity = adapter.identity(digit)
                yield Found(TEXT_LINE, digit, self._sdi12_profile(identity.get("model", "")), identity)

    def _sdi12_profile(self, model: str) -> str:
        for name, profile in self._library.speaking("sdi12").items():
            if any(matches_pattern(fact, model, 0) for fact in profile.recognise):
                return name
        return "sdi12"


def _spans(units: Sequence[int]) -> str:
    *others, last = units
    return f"{others[0]}-{others[-1]} and {last}" if others and last == FACTORY_ADDRESS else f"{units[0]}-{last}"


def _line_of(link: Link) -> Line:
    return Line(link.bus.baudrate, link.bus.parity, link.bus.stopbits)


def _identity(identify: Callable[[], Mapping[str, str]]) -> Mapping[str, str]:
    try:
        return identify()
    except ReadError as error:
        return error.found if isinstance(error, PartlyIdentified) else {}


def _refusal(master: Master, unit: int, profile: Profile) -> str:
    """What the instrument is, if it is one that `profile` knows it must not read."""
    for status in profile.status:
        for what, codes in status.wrong_instrument.items():
            with contextlib.suppress(ReadError):
                word = master.read(unit, Request(profile.function, profile.base_address + status.address, 1))
                if int.from_bytes(word) in codes:
                    return f"probably a {what}, which has no profile"
    return ""
