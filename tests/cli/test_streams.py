"""The commands, as processes of their own, writing to closed pipes and full disks."""

import contextlib
import os
import resource
import socket
import struct
import subprocess
import sys

import pytest

from heliolog.cli.demo.broker import free_port
from tests.support.needs import demo_extra
from tests.support.past import Past
from tests.support.station import heliolog

HELIOLOG = [sys.executable, "-m", "heliolog.daemon"]
CONFIG = "--config station.toml"
# As in a user's shell, where standard output is buffered and so may fail only at exit.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A station file, a logged file of ten days, and a store with those days and a note."""
    past = Past(tmp_path_factory.mktemp("station"))
    logged = past.write(past.sunshine(days=10))
    assert heliolog("import", logged, "--config", past.path).returncode == 0
    assert heliolog("note", "Wiped the dome.", "--config", past.path).returncode == 0
    return past.path.parent


def run(line, folder, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    command = [*HELIOLOG, *line.split()]
    return subprocess.run(command, cwd=folder, env=ENVIRONMENT, text=True, timeout=120, check=False, **options)


@contextlib.contextmanager
def closed_pipe():
    read_end, write_end = os.pipe()
    os.close(read_end)
    try:
        yield write_end
    finally:
        os.close(write_end)


def allow_small_files_only():
    """Make writes fail beyond 4 kB of any file, as they do when its disk fills up."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))


@pytest.mark.parametrize(
    "line",
    [
        f"export {CONFIG}",
        f"export {CONFIG} --every 1min",
        f"export {CONFIG} -o /dev/stdout",
        f"estimate logged.csv {CONFIG}",
    ],
)
def test_a_long_table_piped_into_head_ends_in_silence(folder, line):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*HELIOLOG, *line.split()], cwd=folder, env=ENVIRONMENT, **pipes) as process:
        head = subprocess.run(["head", "-1"], stdin=process.stdout, capture_output=True, check=True)
        process.stdout.close()
        messages = process.stderr.read().splitlines()
    assert [message for message in messages if not message.startswith(b"logged.csv: ")] == []  # how it was read
    assert b"time," in head.stdout
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("line", "exit_code"),
    [
        ("--help", 0),
        ("profiles", 0),
        (f"events {CONFIG}", 0),
        (f"export {CONFIG} --every 1d", 0),
        (f"report {CONFIG} --day 2026-06-02", 0),
        (f"sweep logged.csv {CONFIG}", 0),
        (f"status {CONFIG}", 1),
        (f"status {CONFIG} --check", 2),
    ],
)
def test_a_closed_pipe_changes_neither_the_exit_code_nor_the_messages(folder, line, exit_code):
    with closed_pipe() as pipe:
        unread = run(line, folder, stdout=pipe)
    assert unread.returncode == exit_code
    assert unread.stderr == run(line, folder).stderr


@pytest.mark.parametrize("line", ["export --config absent.toml", "export --no-such-flag"])
def test_a_mistake_exits_2_though_nobody_reads_of_it(folder, line):
    with closed_pipe() as pipe:
        assert run(line, folder, stdout=pipe, stderr=pipe).returncode == 2


def test_a_warning_that_nobody_reads_does_not_cost_the_output_file(folder, tmp_path):
    (tmp_path / "odd.csv").write_text("time,ghi\n" + "".join(f"2026-06-01T18:{n}Z,900\n" for n in range(10, 60, 2)))
    line = f"estimate {tmp_path}/odd.csv {CONFIG} --model disc"
    heard = run(line, folder)
    assert "warning" in heard.stderr
    with closed_pipe() as pipe:
        assert run(f"{line} -o {tmp_path}/out.csv", folder, stderr=pipe).returncode == 0
    assert (tmp_path / "out.csv").read_text() == heard.stdout


def test_a_plot_is_still_drawn_when_its_table_is_not_read(folder, tmp_path):
    pytest.importorskip("matplotlib")
    line = f"sweep logged.csv {CONFIG} --tilts 0:90:5 --azimuths 90:270:5 --plot {tmp_path}/sweep.png"
    with closed_pipe() as pipe:
        assert run(line, folder, stdout=pipe).returncode == 0
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_command_may_be_started_with_its_streams_closed(folder, tmp_path):
    for line in (f"export {CONFIG}", f"estimate logged.csv {CONFIG} -o {tmp_path}/out.csv"):
        command = ["sh", "-c", '"$@" >&- 2>&-', "sh", *HELIOLOG, *line.split()]
        assert subprocess.run(command, cwd=folder, check=False).returncode == 0
    assert (tmp_path / "out.csv").read_text().startswith("time,")


def test_the_demo_stops_when_its_reader_has_left(tmp_path):
    demo_extra()
    with closed_pipe() as pipe:
        result = run(f"demo --port {free_port()} --web-port {free_port()}", tmp_path, stdout=pipe)
    assert result.returncode == 0
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("line", ["--help", "profiles", f"events {CONFIG}", f"export {CONFIG}", f"status {CONFIG}"])
def test_a_full_disk_under_standard_output_is_an_error(folder, line):
    with open("/dev/full", "w") as full:
        result = run(line, folder, stdout=full)
    assert result.returncode == 2
    assert (
        result.stderr == "heliolog: standard output cannot be written: No space left on device; check its free space\n"
    )


@pytest.mark.parametrize("line", [f"export {CONFIG}", f"export {CONFIG} --every 1d", f"estimate logged.csv {CONFIG}"])
def test_a_full_disk_under_the_output_file_is_an_error(folder, line):
    result = run(f"{line} -o /dev/full", folder)
    assert result.returncode == 2
    assert result.stderr.splitlines()[-1].startswith("heliolog: /dev/full cannot be written: No space left on device;")


@pytest.mark.parametrize(("command", "name"), [("estimate -o", "old.csv"), ("sweep --plot", "old.png")])
def test_a_file_that_cannot_be_finished_leaves_the_old_one_whole(folder, tmp_path, command, name):
    if name.endswith(".png"):
        pytest.importorskip("matplotlib.pyplot")  # which also writes its cache of fonts, while there is room
    old = tmp_path / name
    old.write_text("yesterday's")
    result = run(f"{command} {old} logged.csv {CONFIG}", folder, preexec_fn=allow_small_files_only)
    assert result.returncode == 2
    assert f"heliolog: {old} cannot be written: File too large" in result.stderr
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "yesterday's"


def test_standard_output_that_is_not_open_for_writing_is_not_blamed_on_the_disk(folder):
    with open(os.devnull) as read_only:
        result = run("--help", folder, stdout=read_only)
    assert result.returncode == 2
    assert result.stderr.endswith("Bad file descriptor; check where it is redirected\n")


def test_a_reader_that_resets_its_socket_has_merely_left(folder):
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname()) as output:
        reader, _ = listener.accept()
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        reader.close()
        result = run(f"export {CONFIG}", folder, stdout=output)
    assert (result.returncode, result.stderr) == (0, "")
