"""An embedded MQTT broker on loopback."""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future

from heliolog.config.errors import UserError


def free_port(preferred: int = 0) -> int:
    """Return the port `preferred` if nothing listens there on loopback, or else any free port."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def embedded_broker(port: int) -> Iterator[None]:
    """Run amqtt, which speaks MQTT 3.1.1, for the length of the block."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise UserError(
            "the demo needs its broker; install heliolog with the demo extra: pip install '.[demo]'"
        ) from None
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    started: Future[None] = Future()
    stop = threading.Event()

    async def serve() -> None:
        """Start the broker, report through `started` whether that worked, and shut it down when `stop` is set."""
        try:
            broker = Broker(
                {
                    "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
                    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
                }
            )
            await broker.start()
        except Exception as error:
            started.set_exception(UserError(f"the demo's broker cannot start on port {port}: {error}"))
            return
        started.set_result(None)
        while not stop.is_set():
            await asyncio.sleep(0.1)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 2)

    thread = threading.Thread(target=asyncio.run, args=[serve()], name="broker", daemon=True)
    thread.start()
    started.result()
    try:
        yield
    finally:
        stop.set()
        thread.join(3)
