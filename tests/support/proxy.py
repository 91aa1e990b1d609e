"""A TCP proxy on loopback that can swallow everything, like a link that has died without a word."""

import contextlib
import select
import socket
import threading


class Proxy:
    def __init__(self, target):
        self.swallowing = False
        self.swallowed = 0
        self.tamper = lambda data: data  # on what passes, either way
        self._target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._peers = {}
        self._dead = set()  # a connection that has lost bytes never recovers
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def _serve(self):
        while not self._stop.is_set():
            for ready in select.select([self._listener, *self._peers], [], [], 0.05)[0]:
                if ready is self._listener:
                    near, far = ready.accept()[0], socket.create_connection(("127.0.0.1", self._target))
                    self._peers |= {near: far, far: near}
                elif ready in self._peers:
                    self._relay(ready, self._peers[ready])

    def _relay(self, source, sink):
        data = b""
        with contextlib.suppress(OSError):
            data = source.recv(65536)
            if self.swallowing or source in self._dead:
                self._dead |= {source, sink}
                self.swallowed += len(data)
            else:
                sink.sendall(self.tamper(data))
        if not data:
            for each in (source, sink):
                del self._peers[each]
                each.close()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for each in (self._listener, *self._peers):
            each.close()
