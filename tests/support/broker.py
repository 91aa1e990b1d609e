"""A real broker on loopback, and a subscriber to it."""

import contextlib
import getpass
import json
import random
import signal
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

import paho.mqtt.client as paho

from heliolog.cli.demo.broker import embedded_broker

from .needs import demo_extra, program, wait_for

_reserved = []


def reserve_port():
    """A port that stays ours while its server is down: no other test takes it, and the kernel never hands it out."""
    for port in random.SystemRandom().sample(range(20000, 30000), 200):
        claim = socket.socket(socket.AF_UNIX)
        with contextlib.suppress(OSError), socket.socket() as probe:
            claim.bind(f"\0heliolog-test-port-{port}")
            probe.bind(("127.0.0.1", port))
            _reserved.append(claim)
            return port
        claim.close()
    raise RuntimeError("no free port")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """Can be stopped and started again on the same port. Sessions and their queues survive that."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = reserve_port()
        self.settings = settings
        self._folder = Path(tempfile.mkdtemp(prefix="mosquitto-", dir=folder))
        self._process = None

    def start(self):
        path = self._folder / "mosquitto.conf"
        path.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self._folder}/\n"
            f"max_queued_messages 1000000\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        self._process = subprocess.Popen([program("mosquitto"), "-c", path], stderr=subprocess.DEVNULL)
        wait_for(lambda: self._process.poll() is not None or listening(self.port), "Mosquitto")
        assert self._process.poll() is None, f"Mosquitto refused {path}"
        return self

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


@contextlib.contextmanager
def embedded():
    demo_extra()

    class Embedded:
        port = reserve_port()

    with embedded_broker(Embedded.port):
        yield Embedded


class Subscriber:
    """Keeps every message. Its session is persistent, so it misses nothing when the broker restarts."""

    def __init__(self, port, topic="#", login=None, tls=None):
        self.messages = []
        subscribed = threading.Event()
        name = f"subscriber-{random.SystemRandom().getrandbits(48)}"
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.reconnect_delay_set(1, 1)
        if login:
            self.client.username_pw_set(*login)
        if tls:
            self.client.tls_set(**tls)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_for(subscribed.is_set, "the subscription")

    def payloads(self, name):
        """Those of the topics that end in `name`, as strict JSON."""
        chosen = [message for message in self.messages[:] if message.topic.endswith(f"/{name}")]
        return [json.loads(message.payload, parse_constant=_not_json) for message in chosen]

    def wait(self, name, test=lambda _: True):
        """The first payload of the topic that passes `test`."""
        return wait_for(lambda: next(filter(test, self.payloads(name)), None), f"a message on {name}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")
