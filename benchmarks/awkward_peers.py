"""How many of its seconds a healthy sensor is recorded for, behind peers that misbehave. It takes real time.

python benchmarks/awkward_peers.py [SECONDS]
"""

import contextlib
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from heliolog.daemon.archive.store.reader import open_reader
from heliolog.daemon.messages import Record
from heliolog.drivers.modbus.master import with_crc

SITE = '[station]\nid = "peers"\nlatitude = 31\nlongitude = -103\n[timing]\nrecord_seconds = 1\n'
DEAD = 1


def answer(pdu):
    count = struct.unpack(">BHH", pdu)[2]
    return bytes([pdu[0], 2 * count]) + bytes(2 * count)


def requests(connection, size):
    return iter(lambda: connection.recv(size, socket.MSG_WAITALL), b"")


def send(connection, request, pdu):
    connection.sendall(request[:4] + struct.pack(">HB", len(pdu) + 1, request[6]) + pdu)


def gateway(connection):
    """A gateway that waits 3 s for a dead neighbour"""
    for request in requests(connection, 12):
        time.sleep(3 * (request[6] == DEAD))
        send(connection, request, bytes([request[7] | 0x80, 11]) if request[6] == DEAD else answer(request[7:]))


def deaf(connection):
    """A device that ignores the first 0.5 s of each connection"""
    listens = time.monotonic() + 0.5
    for request in requests(connection, 12):
        if time.monotonic() > listens:
            send(connection, request, answer(request[7:]))


def hasty(connection):
    """A serial server that hangs up after each reply"""
    if request := connection.recv(8, socket.MSG_WAITALL):
        connection.sendall(with_crc(request[:1] + answer(request[1:6])))


def picky(connection):
    """A sensor that answers only its usual read, and loses one reply in 30 s"""
    loses = time.monotonic() + 15
    for request in requests(connection, 8):
        if request[2:6] == b"\0\2\0\2" and time.monotonic() > loses:
            loses += 30
        elif request[2:6] == b"\0\2\0\2":
            connection.sendall(with_crc(request[:1] + answer(request[1:6])))


def serve(server, peer):
    while True:
        with server.accept()[0] as connection, contextlib.suppress(OSError):
            peer(connection)


def device(name, bus, address):
    return (
        f'[[device]]\nname = "{name}"\nbus = "{bus}"\nprofile = "hukseflux-sr05"\naddress = {address}\n'
        f'channels = {{ {name} = "irradiance" }}\n'
    )


def main(seconds):
    peers, text = (
        {gateway: "tcp", deaf: "tcp", hasty: "socket", picky: "socket"},
        SITE + device("dead", "gateway", DEAD),
    )
    for peer, scheme in peers.items():
        server, name = socket.create_server(("127.0.0.1", 0)), peer.__name__
        threading.Thread(target=serve, args=(server, peer), daemon=True).start()
        text += f'[[bus]]\nname = "{name}"\nurl = "{scheme}://127.0.0.1:{server.getsockname()[1]}"\n'
        text += device(name, name, 2)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "station.toml")).write_text(text)
        command = [sys.executable, "-m", "heliolog.daemon", "run", "--config", path]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as daemon:
            time.sleep(seconds)
            daemon.terminate()
        with open_reader(Path(folder, "station.db")) as store:
            records = store.after(Record, 0, 10**6)
    for peer in peers:
        print(f"{sum(each.channels[peer.__name__].count > 0 for each in records):4} of {len(records)}  {peer.__doc__}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 120)
