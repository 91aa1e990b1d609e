"""Encodes and decodes the little of Sparkplug B's protobuf that an edge node needs. The library would cost 7 MiB.

A protobuf message is a run of fields. Each begins with a tag, which holds the field's number and its wire type, and the
wire type says how long the content is. Whole numbers are varints: seven bits to a byte, lowest first, with the top bit
set on every byte but the last. A nested message is a field of bytes. The field numbers are those of Sparkplug's schema.
"""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

REBIRTH = "Node Control/Rebirth"
MAX_COMMAND_BYTES = 16_384

# A metric's quality
BAD = 0
GOOD = 192
STALE = 500

# Protobuf's wire types
_VARINT = 0
_EIGHT_BYTES = 1
_SIZED = 2
_FOUR_BYTES = 5
_WIRE_TYPE_BITS = 3
_FIXED_SIZES = {_EIGHT_BYTES: 8, _FOUR_BYTES: 4}

_VARINT_DIGIT = 0x7F
_VARINT_CONTINUES = 0x80
_MAX_VARINT_BYTES = 10

# Sparkplug's datatypes
_INT32 = 3
_DATATYPES: dict[type, int] = {int: 4, float: 10, bool: 11, str: 12}  # Int64, Double, Boolean, String


class _PayloadField(IntEnum):
    """The field numbers of a payload."""

    TIMESTAMP = 1
    METRIC = 2
    SEQ = 3


class _MetricField(IntEnum):
    """The field numbers of a metric."""

    NAME = 1
    TIMESTAMP = 3
    DATATYPE = 4
    IS_HISTORICAL = 5
    IS_NULL = 7
    PROPERTIES = 9
    LONG_VALUE = 11
    DOUBLE_VALUE = 13
    BOOLEAN_VALUE = 14
    STRING_VALUE = 15


class _PropertySetField(IntEnum):
    """The field numbers of a metric's set of properties."""

    KEY = 1
    VALUE = 2


class _PropertyField(IntEnum):
    """The field numbers of one property's value."""

    TYPE = 1
    INT_VALUE = 3
    STRING_VALUE = 8


class Metric(NamedTuple):
    """One value at one time, in milliseconds since 1970."""

    name: str
    time: int
    kind: type
    value: Any
    quality: int = GOOD
    unit: str = ""


class Malformed(Exception):
    """A command that is not a Sparkplug payload, or is too large to be worth reading."""


def encode(
    metrics: Iterable[Metric],
    time: int,
    seq: int | None,
    *,
    declare: bool = False,
    datatypes: bool = False,
    historical: bool = False,
) -> bytes:
    """Return a Sparkplug payload that holds the metrics. `time` is in milliseconds since 1970.

    With `declare`, as in a birth or a death, each metric has its datatype and its unit. With `datatypes` it has only
    the datatype. `historical` marks every metric as a value from the past.
    """
    payload = _number_field(_PayloadField.TIMESTAMP, time)
    payload += b"".join(
        _bytes_field(_PayloadField.METRIC, _encode_metric(metric, declare, datatypes, historical)) for metric in metrics
    )
    if seq is not None:
        payload += _number_field(_PayloadField.SEQ, seq)
    return payload


def _encode_metric(metric: Metric, declare: bool, datatype: bool, historical: bool) -> bytes:
    """Return the fields of one metric. `declare` adds its datatype and unit, and `datatype` only the first."""
    body = _bytes_field(_MetricField.NAME, metric.name.encode())
    body += _number_field(_MetricField.TIMESTAMP, metric.time)
    if declare or datatype:
        body += _number_field(_MetricField.DATATYPE, _DATATYPES[metric.kind])
    if historical:
        body += _number_field(_MetricField.IS_HISTORICAL, 1)
    if metric.value is None:
        body += _number_field(_MetricField.IS_NULL, 1)
    body += _properties_field(metric, with_unit=declare)
    if metric.value is not None:
        body += _value_field(metric.kind, metric.value)
    return body


def _properties_field(metric: Metric, *, with_unit: bool) -> bytes:
    """Return the field with a metric's unit, if asked for, and its quality, unless good. With neither, it is empty."""
    properties = {}
    if with_unit and metric.unit:
        datatype = _number_field(_PropertyField.TYPE, _DATATYPES[str])
        properties["engUnit"] = datatype + _bytes_field(_PropertyField.STRING_VALUE, metric.unit.encode())
    if metric.quality != GOOD:
        datatype = _number_field(_PropertyField.TYPE, _INT32)
        properties["Quality"] = datatype + _number_field(_PropertyField.INT_VALUE, metric.quality)
    if not properties:
        return b""
    keys = b"".join(_bytes_field(_PropertySetField.KEY, key.encode()) for key in properties)
    values = b"".join(_bytes_field(_PropertySetField.VALUE, value) for value in properties.values())
    return _bytes_field(_MetricField.PROPERTIES, keys + values)


def _value_field(kind: type, value: Any) -> bytes:
    """Return a metric's value in the field that suits its type."""
    if kind is float:
        return _tag(_MetricField.DOUBLE_VALUE, _EIGHT_BYTES) + struct.pack("<d", value)
    if kind is str:
        return _bytes_field(_MetricField.STRING_VALUE, value.encode())
    if kind is bool:
        return _number_field(_MetricField.BOOLEAN_VALUE, int(value))
    return _number_field(_MetricField.LONG_VALUE, int(value))


def _number_field(field: int, value: int) -> bytes:
    """Return a field that holds a whole number."""
    return _tag(field, _VARINT) + _varint(value)


def _bytes_field(field: int, data: bytes) -> bytes:
    """Return a field that holds a text or a nested message, preceded by its length."""
    return _tag(field, _SIZED) + _varint(len(data)) + data


def _tag(field: int, wire_type: int) -> bytes:
    """Return the bytes that begin a field of this number and wire type."""
    return _varint(field << _WIRE_TYPE_BITS | wire_type)


def _varint(value: int) -> bytes:
    """Encode a whole number as a varint. A negative one is written as its two's complement in 64 bits."""
    value &= (1 << 64) - 1
    digits = bytearray()
    while value > _VARINT_DIGIT:
        digits.append(value & _VARINT_DIGIT | _VARINT_CONTINUES)
        value >>= 7
    digits.append(value)
    return bytes(digits)


def asks_rebirth(payload: bytes) -> bool:
    """Tell whether an NCMD sets `Node Control/Rebirth` to true. Raises Malformed, and nothing else."""
    if len(payload) > MAX_COMMAND_BYTES:
        raise Malformed("too large")
    metrics = [
        dict(_read_fields(content))
        for key, content in _read_fields(payload)
        if key == (_PayloadField.METRIC, _SIZED) and isinstance(content, bytes)
    ]
    return any(
        metric.get((_MetricField.NAME, _SIZED)) == REBIRTH.encode()
        and metric.get((_MetricField.BOOLEAN_VALUE, _VARINT))
        and not metric.get((_MetricField.IS_NULL, _VARINT))
        for metric in metrics
    )


def _read_fields(data: bytes) -> Iterator[tuple[tuple[int, int], int | bytes]]:
    """Yield each field of a message as `((number, wire type), content)`. Raises Malformed."""
    offset = 0
    while offset < len(data):
        tag, offset = _read_varint(data, offset)
        field, wire_type = divmod(tag, 1 << _WIRE_TYPE_BITS)
        if field == 0 or wire_type not in (_VARINT, _EIGHT_BYTES, _SIZED, _FOUR_BYTES):
            raise Malformed("not a field")
        content, offset = _read_content(data, offset, wire_type)
        yield (field, wire_type), content


def _read_content(data: bytes, offset: int, wire_type: int) -> tuple[int | bytes, int]:
    """Return the content of a field that starts at `offset`, a number or bytes, and the offset after it."""
    if wire_type == _VARINT:
        return _read_varint(data, offset)
    if wire_type == _SIZED:
        size, offset = _read_varint(data, offset)
    else:
        size = _FIXED_SIZES[wire_type]
    end = offset + size
    if end > len(data):
        raise Malformed("cut short")
    return data[offset:end], end


def _read_varint(data: bytes, offset: int) -> tuple[int, int]:
    """Return the varint that starts at `offset`, and the offset after it. Raises Malformed if it does not end."""
    value = 0
    for index, byte in enumerate(data[offset : offset + _MAX_VARINT_BYTES]):
        value |= (byte & _VARINT_DIGIT) << (7 * index)
        if not byte & _VARINT_CONTINUES:
            return value, offset + index + 1
    raise Malformed("a number without an end")
