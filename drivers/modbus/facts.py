"""Read and convert *facts*: the registers in which an instrument describes itself, such as its serial number.

Whatever its type in the registers, a fact is handled as text.
"""

import re
import struct
from datetime import date

from ..profile import Fact, Profile
from .master import Master
from .requests import Request

STRUCT_FORMATS = {
    "int16": ">h",
    "int32": ">i",
    "int64": ">q",
    "uint16": ">H",
    "uint32": ">I",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
_DATE_FORMAT = ">I"  # A date is held as the decimal number YYYYMMDD.
_EARLIEST_DATE = 1900_00_00


def reorder(data: bytes, word_order: str, byte_order: str = "big") -> bytes:
    """Convert a number's bytes between a device's word and byte order and big-endian, in either direction."""
    if word_order == "little":
        data = data[::-1]  # This also swaps the bytes of each word.
    if word_order != byte_order:
        data = bytes(data[index ^ 1] for index in range(len(data)))  # Swap the bytes of each word.
    return data


def fact_request(fact: Fact, profile: Profile) -> Request:
    """Return the read of the registers that hold a fact."""
    return Request(fact.function or profile.function, profile.base_address + fact.address, fact.register_count)


def matches_pattern(fact: Fact, text: str, unit: int) -> bool:
    """Tell whether all of `text` matches the fact's pattern, if it has one. ADDRESS in a pattern stands for `unit`."""
    pattern = (fact.pattern or ".*").replace("ADDRESS", str(unit))
    return re.fullmatch(pattern, text) is not None


def read_fact(master: Master, unit: int, fact: Fact, profile: Profile) -> str:
    """Read a fact from a device, and return it as text, which is empty if the registers hold nothing sensible.

    Raises ReadError, also when the link's deadline has passed.
    """
    function, start, registers = fact_request(fact, profile)
    end = start + registers
    step = profile.max_registers // 2 * 2  # whole pairs of registers
    data = b""
    for address in range(start, end, step):
        master.link.check_time()
        data += master.read(unit, Request(function, address, min(step, end - address)))
    text = decode_fact(fact, data, profile.word_order)
    if fact.type == "text" and not matches_pattern(fact, text, unit):
        # Makers differ on which byte of a register comes first, and not all of them say.
        swapped = decode_fact(fact, reorder(data, "big", "little"), profile.word_order)
        if matches_pattern(fact, swapped, unit):
            return swapped
    return text


def decode_fact(fact: Fact, data: bytes, word_order: str) -> str:
    """Convert the bytes of a fact's registers to text. Unprintable text and impossible dates give an empty string."""
    if fact.type == "text":
        text = data.strip(b"\0 ").decode("latin-1")
        return text if text.isascii() and text.isprintable() else ""
    if fact.type == "year_serial":
        year, serial = struct.unpack(">HH", data)
        return f"{year:02d}{serial:04d}"
    (number,) = struct.unpack(STRUCT_FORMATS.get(fact.type, _DATE_FORMAT), reorder(data, word_order))
    if fact.type == "date":
        return _iso_date(number)
    if fact.type.startswith("float"):
        return f"{number:.7g}"
    return str(number)


def _iso_date(number: int) -> str:
    """Convert the number YYYYMMDD to YYYY-MM-DD, or to an empty string if it is no date from 1900 on."""
    if number <= _EARLIEST_DATE:
        return ""
    try:
        return date(number // 10000, number // 100 % 100, number % 100).isoformat()
    except ValueError:
        return ""


def encode_fact(fact: Fact, text: str, word_order: str) -> bytes:
    """Convert a fact's text to the bytes that an instrument would hold in its registers."""
    if fact.type == "text":
        return text.encode().ljust(2 * fact.registers, b"\0")
    if fact.type == "year_serial":
        return struct.pack(">HH", int(text[:-4]), int(text[-4:]))
    if fact.type == "date":
        text = text.replace("-", "")
    number = float(text) if "float" in fact.type else int(text)
    return reorder(struct.pack(STRUCT_FORMATS.get(fact.type, _DATE_FORMAT), number), word_order)
