"""Connects to a broker, by finding a protocol and a will that it accepts.

MQTT 5 is preferred, because MQTT 3.1.1 cannot report a refused message. A broker that refuses with a reason code is
simply asked again for less: the older protocol, a will that is not retained, or a will at QoS 0.

Other brokers give no reason, and fall silent or close the connection, just as a failing link does. To tell the two
apart, the handshake sends a *probe*: the plainest CONNECT there is, in MQTT 3.1.1, without a will and under another
client id. If the probe is answered then the link works, so the broker must have objected to what we asked for.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTProtocolVersion

from ...runtime.supervisor import Heartbeat
from .limits import BAD_CLIENT_ID, QOS_NOT_SUPPORTED, RETAIN_NOT_SUPPORTED, UNSUPPORTED_PROTOCOL, LearnedLimits, Limits
from .link import BrokerLink, Closed, Disconnect, Login, Silence, Will

PROMPT_SECONDS = 5.0  # a broker on a good link has answered by then
_POLL_SECONDS = 0.1
_EXCUSED_CLOSES = 4  # closed connections that are put down to the link, if the broker has taken the same will before


class Handshake:
    """Makes each of a session's connections, and remembers which protocol the broker speaks."""

    def __init__(
        self,
        login: Login,
        learned_limits: LearnedLimits,
        make_will: Callable[[int], Will],
        on_will_sent: Callable[[int], None],
    ) -> None:
        """Prepare to connect as `login`.

        `make_will` is called before each CONNECT, and `on_will_sent` after each that may have reached the broker. Both
        are given the protocol's version, and neither is called for a probe.
        """
        self._login = login
        self._learned_limits = learned_limits
        self._make_will = make_will
        self._on_will_sent = on_will_sent
        self._protocol: MQTTProtocolVersion = paho.MQTTv311 if login.table.protocol == "3.1.1" else paho.MQTTv5
        self._protocol_is_known = login.table.protocol != "auto"
        self._round_trip = 0.0  # seconds, of the last accepted CONNECT
        self._excused_closes_left = 0
        self._heartbeat = Heartbeat()

    def connect(self, heartbeat: Heartbeat) -> BrokerLink:
        """Return a link that the broker has accepted. Raises Disconnect if that fails, or if the daemon is stopping."""
        self._heartbeat = heartbeat
        limits = self._starting_limits()
        if self._protocol_is_known:
            link = self._attempt_with_simpler_wills(limits)
        else:
            link = self._discover_protocol(limits)
            self._protocol_is_known = True
        while link.connack_code:
            link.close()
            limits = self._concede(link, limits)
            link = self._attempt_with_simpler_wills(limits)
        if link.session_present and link.protocol == paho.MQTTv5:  # MQTT-3.2.2-4; 3.1.1 leaves the choice to the client
            link.close()
            raise Disconnect('resumes a session after a clean start, against MQTT 5; try mqtt.protocol = "3.1.1"')
        self._round_trip = link.round_trip
        return link

    def _starting_limits(self) -> Limits:
        """Return the limits to ask for first: the station file's, adjusted by what earlier connections showed."""
        table = self._login.table
        learned = self._learned_limits
        learned.forget_if_old()
        # A ping must be answered within the keep-alive period, so a link that is slower than that gets a longer one.
        keepalive_seconds = max(table.keepalive_seconds, math.floor(2 * self._round_trip))
        return Limits(keepalive_seconds, table.retain and learned.retain, learned.max_qos)

    def _concede(self, refused: BrokerLink, limits: Limits) -> Limits:
        """Give up what the broker refused a CONNECT for, which may be MQTT 5, and return the limits to try next.

        Raises Disconnect if asking for less would not help.
        """
        code = refused.connack_code
        if code == UNSUPPORTED_PROTOCOL and self._login.table.protocol == "auto" and self._protocol == paho.MQTTv5:
            self._protocol = paho.MQTTv311
            return limits
        if code == RETAIN_NOT_SUPPORTED and limits.retain:
            return limits._replace(retain=False)
        if code == QOS_NOT_SUPPORTED and limits.max_qos:
            return limits._replace(max_qos=0)
        fix = "; check mqtt.client_id and mqtt.keepalive_seconds" if code == BAD_CLIENT_ID else ""
        raise Disconnect(f"refused the connection: {refused.connack_text}{fix}")

    def _discover_protocol(self, limits: Limits) -> BrokerLink:
        """Return a link whose CONNECT was answered: in MQTT 5, or in 3.1.1 if the broker is shown to ignore 5.

        One silence may be a dead link. So the broker must ignore MQTT 5, answer a probe, and then ignore 5 again.
        """
        link = self._dial(limits)
        try:
            with suppress(Closed):
                if self._wait_for_answer(link, PROMPT_SECONDS):
                    return link
            try:
                round_trip = self._probe(limits, pending=link)  # The first link stays open, as it may only be slow.
            except Disconnect:
                self._wait_for_answer(link, math.inf)
            if link.connack_code is not None:
                return link
        finally:
            self._finish_attempt(link)
        with suppress(Silence):
            return self._attempt(limits, max(PROMPT_SECONDS, 3 * round_trip))
        self._protocol = paho.MQTTv311
        return self._attempt_with_simpler_wills(limits)

    def _attempt_with_simpler_wills(self, limits: Limits) -> BrokerLink:
        """Return a link whose CONNECT was answered, trying simpler wills if an MQTT 3.1.1 broker closes on ours.

        MQTT 3.1.1 has no reason code for a will that the broker cannot keep, so closing is all that it can do.
        """
        try:
            link = self._attempt(limits)
        except Closed:
            if self._protocol == paho.MQTTv5 or self._excused_closes_left:
                self._excused_closes_left = max(self._excused_closes_left - 1, 0)
                raise
        else:
            self._excused_closes_left = _EXCUSED_CLOSES
            return link
        self._probe(limits)  # This raises if the link is at fault.
        for simpler in (
            limits,
            limits._replace(retain=False),
            limits._replace(max_qos=0),
            limits._replace(retain=False, max_qos=0),
        ):
            with suppress(Closed):
                return self._attempt(simpler)
        raise Disconnect("closes a connection that has our will; check its access rules")

    def _probe(self, limits: Limits, pending: BrokerLink | None = None) -> float:
        """Send an MQTT 3.1.1 CONNECT without a will, and return the seconds until any answer. Raises Disconnect.

        The wait also ends, and 0 is returned, if the link `pending` gets its answer first.
        """
        login = self._login._replace(client_id=f"{self._login.client_id}-probe")
        with closing(BrokerLink(login, paho.MQTTv311, None, limits)) as probe:
            while not probe.wait_for_connack(_POLL_SECONDS):
                self._raise_if_stopping()
                with suppress(Closed):
                    if pending and pending.wait_for_connack(0):
                        break
            if probe.connack_code == 0:
                probe.send_disconnect()
            return probe.round_trip

    def _attempt(self, limits: Limits, seconds: float = math.inf) -> BrokerLink:
        """Send one CONNECT, and return its link once it is accepted or refused. Raises Silence after `seconds`."""
        link = self._dial(limits)
        try:
            if not self._wait_for_answer(link, seconds):
                raise Silence("does not answer")
        finally:
            self._finish_attempt(link)
        return link

    def _dial(self, limits: Limits) -> BrokerLink:
        """Return a link that has begun to connect, in the present protocol and with a fresh will."""
        return BrokerLink(self._login, self._protocol, self._make_will(self._protocol), limits)

    def _wait_for_answer(self, link: BrokerLink, seconds: float) -> bool:
        """Wait for the broker's answer, and return whether it came within `seconds` of sending CONNECT."""
        while not link.wait_for_connack(_POLL_SECONDS):
            self._raise_if_stopping()
            if link.connect_sent_at is not None and time.monotonic() - link.connect_sent_at > seconds:
                return False
        return True

    def _finish_attempt(self, link: BrokerLink) -> None:
        """Close the link if it got no answer, and tell the output if its will was sent."""
        if link.connack_code is None:
            link.close()
        if link.connect_sent_at is not None:
            self._on_will_sent(link.protocol)

    def _raise_if_stopping(self) -> None:
        """Beat the heartbeat, and raise Disconnect if the daemon is stopping."""
        if not self._heartbeat.beat():
            raise Disconnect("the daemon is stopping")
