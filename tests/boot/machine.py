"""A virtual machine with no network, whose FTDI adapter leads to simulated instruments on the host."""

import contextlib
import json
import os
import re
import shlex
import socket
import subprocess
import tempfile
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

from tests.support.needs import program

from .images import BUILD

STATION_FILE, STORE = "/etc/heliolog/station.toml", "/var/lib/heliolog/station.db"
_ADAPTER = "usb-serial,id=adapter,chardev=rs485,port=1,always-plugged=on"
_KERNEL = "root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check tsc=reliable"


def _accelerator():
    usable = os.access("/dev/kvm", os.W_OK) and re.search(r"\b(vmx|svm)\b", Path("/proc/cpuinfo").read_text())
    return "-accel kvm -cpu host" if usable else "-accel tcg -cpu Nehalem"


class Machine:
    """`heard` holds (topic, body) for all that its broker and peers have received, over all its boots."""

    def __init__(self, disk, instruments, now):
        self.disk, self._instruments, self.heard = disk, instruments, []
        self.clock_ahead, self._qemu, self._news = now - time.time(), None, threading.Condition()

    def boot(self, *, in_1970=False):
        """Returns as soon as commands can be run.

        Once in some 25 boots the emulated machine has stalled while mounting its root. That gets one more power cut.
        """
        try:
            self._power_on(in_1970, seconds=120)
        except AssertionError:
            print("The machine did not boot in two minutes, and is started again.")
            self.cut_power()
            self._power_on(in_1970, seconds=400)

    def _power_on(self, in_1970, seconds):
        self._note("power on")
        clock = datetime.fromtimestamp(600 if in_1970 else self.now(), UTC)
        # Left to itself, systemd moves an unset clock on to the day that it was built.
        kernel = f"{_KERNEL} systemd.clock-usec=600000000" if in_1970 else _KERNEL
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            ends = [stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in range(2)]
            for number, end in enumerate(ends):
                end.bind(f"{folder}/{number}")
                end.listen()
                end.settimeout(120)
            options = f"""{_accelerator()} -smp 1 -m 1024 -nic none -nodefaults -display none -no-reboot
                -kernel vmlinux -initrd initrd -append '{kernel}' -rtc base={clock:%Y-%m-%dT%H:%M:%S}
                -drive file={self.disk.name},format=raw,if=virtio -device virtio-rng -serial file:console.log
                -chardev socket,id=host,path={folder}/0
                -device virtio-serial -device virtserialport,chardev=host,name=host
                -chardev serial,id=rs485,path={self._instruments} -device qemu-xhci -device {_ADAPTER}
                -monitor unix:{folder}/1"""
            self._qemu = subprocess.Popen([program("qemu-system-x86_64"), *shlex.split(options)], cwd=BUILD)
            self._guest, self._monitor = (end.accept()[0] for end in ends)
        since = len(self.heard)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self.wait("booted", since=since, seconds=seconds)
        self._note("booted")

    def cut_power(self):
        """All that the machine had not yet given to its disk is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()
            self._qemu = None
            self._listener.join()
            self._guest.close()
            self._monitor.close()

    def now(self):
        return time.time() + self.clock_ahead

    def set_clock(self):
        """As a time service does: step the clock, and tell the kernel that it is synchronised."""
        timex = "b = ctypes.create_string_buffer(512); b[0] = 0x14; assert ctypes.CDLL(None).adjtimex(b) >= 0"
        self.run(f"date -s @{self.now():.0f}; python3 -c 'import ctypes; {timex}'")  # ADJ_STATUS and ADJ_MAXERROR

    def unplug(self):
        self._monitor.sendall(b"device_del adapter\n")

    def plug(self):
        self._monitor.sendall(f"device_add {_ADAPTER}\n".encode())

    def run(self, command, status=0, seconds=600):
        """The output of a shell command, as root."""
        since = len(self.heard)
        self._guest.sendall(json.dumps(command).encode() + b"\n")
        code, output = self.wait("done", since=since, seconds=seconds)
        self._note(f"{command}\n{output}")
        assert status is None or code == status, f"{command} exited {code}:\n{output}"
        return output

    def heliolog(self, arguments, status=0):
        return self.run(f"heliolog {arguments} --config {STATION_FILE}", status)

    def unit(self, name):
        return self.run(f"systemctl show --value --property={name} heliolog").strip()

    def query(self, sql):
        rows = f"sqlite3.connect('file:{STORE}?mode=ro', uri=True, timeout=60).execute({sql!r}).fetchall()"
        return json.loads(self.run("python3 -c " + shlex.quote(f"import json, sqlite3; print(json.dumps({rows}))")))

    def bodies(self, name, since=0):
        """Of the topics that have `name` as a level."""
        return [body for topic, body in self.heard[since:] if name in topic.split("/")]

    def wait(self, name, wanted=lambda body: True, since=None, seconds=400):
        """The first such message from now on, or from the index `since`."""
        since, deadline = len(self.heard) if since is None else since, time.monotonic() + seconds
        with self._news:
            while True:
                for body in self.bodies(name, since):
                    if wanted(body):
                        return body
                since = len(self.heard)
                assert self._qemu.poll() is None, f"the machine stopped; see {BUILD}/console.log"
                assert time.monotonic() < deadline, f"no such {name} came; the last was {self.bodies(name)[-1:]}"
                self._news.wait(1)

    def _note(self, text):
        with (BUILD / "commands.log").open("a") as log:
            print(time.strftime("%T"), text[:4000], file=log)

    def _listen(self):
        with contextlib.suppress(OSError), self._guest.makefile("rb") as lines:
            for line in filter(lambda line: line.endswith(b"\n"), lines):
                topic, _, digits = line.decode().rpartition(" ")
                body = bytes.fromhex(digits)
                with contextlib.suppress(ValueError):
                    body = json.loads(body)
                with self._news:
                    self.heard.append((topic, body))
                    self._news.notify_all()
