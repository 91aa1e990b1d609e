"""Follows whether the primary host is online, from its STATE messages."""

from typing import Literal

import msgspec

from ...messages import iso
from .wire import MAX_COMMAND_BYTES

HostChange = Literal["ignored", "unchanged", "online", "restarted", "offline"]

_LATEST_PRINTABLE_TIME = 2**37  # seconds since 1970: a host's timestamp may be any number


class _State(msgspec.Struct):
    """A STATE message. Its timestamp is in milliseconds since 1970."""

    online: bool
    timestamp: float


class PrimaryHost:
    """The application that the node waits for before it publishes.

    The newest timestamp outlasts the connection, so that no delayed "online" can bring a dead host back.
    """

    def __init__(self, name: str) -> None:
        """Begin with the host offline."""
        self.name = name
        self.topic = f"spBv1.0/STATE/{name}"
        self.online = False  # as heard on this connection
        self._newest_timestamp: float | None = None
        self._ignored_online = False  # the last STATE said online, but was too old

    def take_state(self, payload: bytes) -> HostChange:
        """Take in a STATE message, and return how the host has changed. An unreadable or outdated one is ignored."""
        state = _decode_state(payload)
        if state is None:
            return "ignored"
        if self._newest_timestamp is not None and state.timestamp < self._newest_timestamp:
            self._ignored_online = state.online
            return "ignored"
        was_online = self.online
        is_newer = state.timestamp != self._newest_timestamp
        self.online = state.online
        self._newest_timestamp = state.timestamp
        self._ignored_online = False
        if not state.online:
            return "offline"
        if not was_online:
            return "online"
        return "restarted" if is_newer else "unchanged"

    def describe_absence(self) -> str:
        """Return the fault's message for a host that is not online, with a hint if its clock seems to be wrong."""
        message = f"waiting for the primary host {self.name!r} to come online"
        if self._ignored_online and self._newest_timestamp is not None:
            last = iso(min(max(self._newest_timestamp / 1000, 0), _LATEST_PRINTABLE_TIME))
            message += f"; it says so with a time before its last, {last}: check its clock, then restart heliolog"
        return message


def _decode_state(payload: bytes) -> _State | None:
    """Parse a STATE message, or return None if it is malformed or too large."""
    if len(payload) > MAX_COMMAND_BYTES:
        return None
    try:
        return msgspec.json.decode(payload, type=_State)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        return None
