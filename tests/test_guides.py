"""Every command of the guides, read out of their pages and run on simulated instruments.

Only what belongs to the reader's machine is changed: folders, ports and servers. Here `systemctl` starts and stops
the daemon, and other lines that need root are passed over: tests/boot follows the same pages on a booted machine.
"""

import contextlib
import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from tests.support.broker import reserve_port
from tests.support.guides import GUIDES, blocks, commands
from tests.support.needs import ROOT, program, wait_for
from tests.support.past import MIDNIGHT, Past
from tests.support.recipients import mail_server, webhook
from tests.support.station import BASIC, mqtt, running

NEEDS_ROOT = re.compile(r"sudo (?!heliolog )")
SUNNY = {"ghi": 800.0}


class Reader:
    """Follows a page from its top, and keeps what each command printed."""

    def __init__(self, folder):
        self.folder, self.printed, self.service = folder, {}, contextlib.ExitStack()
        self.own = {name: str(folder) for name in ("/etc/heliolog", "/var/lib/heliolog", "/mnt/usb")}
        self.more = {}  # flags to add, by command

    def words(self, line):
        line = re.sub("|".join(map(re.escape, self.own)), lambda found: self.own[found[0]], line)
        return shlex.split(line.removeprefix("sudo "))

    def start(self):
        self.service.close()
        text = (self.folder / "station.toml").read_text()
        self.daemon = self.service.enter_context(running(self.folder, text, truth=SUNNY))

    def follow(self, lines):
        for line in lines:
            name, *words = self.words(line)
            if name == "systemctl":
                {"start": self.start, "restart": self.start, "stop": self.service.close}[words[0]]()
            elif name == "heliolog":
                result = CliRunner().invoke(heliolog, words + self.more.get(words[0], []), catch_exceptions=False)
                assert result.exit_code == 0, f"{line}\n{result.output}"
                self.printed[words[0]] = result.output
            elif not NEEDS_ROOT.match(line):
                self.printed[name] = subprocess.check_output([program(name), *words], text=True)

    def rows(self, name):
        return (self.folder / name).read_text().splitlines()[1:]


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    reader = Reader(tmp_path)
    with reader.service:
        yield reader


@pytest.fixture
def past(tmp_path):
    """A station that measured 31 May, in 288 records."""
    past = Past(tmp_path, BASIC)
    past.measure(past.sunshine(seconds=300, start=MIDNIGHT - 86400))
    return past


@contextlib.contextmanager
def started(command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_each_guide_has_its_test():
    assert len(GUIDES) > 5 and all(f"test_{page}" in globals() for page in GUIDES)


def test_what_needs_root_is_run_on_the_booted_machine():
    guides, installing = ((ROOT / f"tests/boot/test_{name}.py").read_text() for name in ("guides", "installing"))
    lines = [(page, line) for page in GUIDES for line in commands(page) if NEEDS_ROOT.match(line)]
    assert lines
    for page, line in lines:
        if "install.sh" in line:
            assert re.sub(r"^sudo (/opt/heliolog/)?", "", line) in installing
        else:
            assert f'commands("{page}")' in guides


def test_commissioning(reader, broker):
    *steps, start, listen, simulate = commands("commissioning")
    assert start == "sudo systemctl start heliolog"
    reader.own |= {"/opt/heliolog/bin/python": sys.executable, "1-10": "1-2"}
    reader.more = {"init": ["--broker", f"127.0.0.1:{broker.port}"]}
    reader.more["scan"] = ["--baudrate", "19200", "--parity", "e", "--timeout", "5"]  # a busy machine answers late
    path = reader.folder / "station.toml"
    with started(reader.words(simulate)) as simulator:
        reader.own["PORT"] = simulator.stdout.readline().strip()
        reader.follow(steps[:-1])
        text = path.read_text().replace("# timeout = 0.3", "timeout = 5")
        path.write_text(text.replace("\nport = 8080", f"\nport = {reserve_port()}"))
        reader.follow(steps[-1:])
        assert tomllib.loads(path.read_text())["web"]["port"] != 8080
        assert '"hukseflux-sr05"' in reader.printed["scan"]
        assert blocks("commissioning", "text")[0].splitlines()[-1] in reader.printed["read"]
        name, *words = reader.words(listen)
        with (
            started([sys.executable, "-m", "heliolog.daemon", "run", "--config", path]),
            started([program(name), *words, "-h", "127.0.0.1", "-p", str(broker.port), "-W", "60"]) as client,
        ):
            live = (line.partition(" ")[2] for line in client.stdout if line.startswith("heliolog/roof/live "))
            ghi = next(filter(None, (json.loads(each)["channels"]["ghi"] for each in live)))
    assert ghi == pytest.approx(800, abs=20)


@pytest.mark.filterwarnings("ignore:Session.login_data:DeprecationWarning")
def test_operating(reader, past):
    past.write(past.sunshine(seconds=900, start=MIDNIGHT - 2 * 86400), "old-logger.csv")
    with webhook() as hook, mail_server(reader.folder) as mailbox, reader.service:
        tables = blocks("operating", "toml")[0].replace("https://example.org/hook", hook.url)
        server = f'"127.0.0.1"\nport = {mailbox.port}\nca_file = "server.pem"'
        past.path.write_text(BASIC + tables.replace('"smtp.example.org"', server))
        reader.start()
        reader.follow(commands("operating"))
    assert reader.printed["test-alarm"] == "webhook: delivered\nemail: delivered\n"
    assert "New certificate" in reader.printed["correct"] and "Sensor swapped" in reader.printed["correct"]
    assert "New certificate" in (reader.folder / "may.html").read_text()
    assert reader.rows("days.csv") and len(reader.rows("weather.csv")) >= 24
    assert (reader.folder / "diagnosis.png").stat().st_size
    with past.archive() as history:
        assert sum(len(each.time) for each in history.series(MIDNIGHT - 2 * 86400, MIDNIGHT - 86400))


def test_scada(reader, broker, subscriber):
    modbus, web = reserve_port(), reserve_port()
    reader.own |= {"5020": str(modbus), "8080": str(web)}
    brokers, sunspec = blocks("scada", "toml")
    (reader.folder / "mqtt-password").write_text("secret")
    path = reader.folder / "station.toml"
    path.write_text(BASIC + brokers + sunspec)
    reader.follow(["heliolog check --config station.toml"])  # as printed; it contacts nothing
    tables = brokers[brokers.index("[sparkplug]") :] + sunspec.replace("0.0.0.0", "127.0.0.1")
    path.write_text(BASIC + mqtt(broker.port) + tables.replace("5020", str(modbus)) + f"[web]\nport = {web}\n")
    reader.start()
    reader.daemon.run(60)
    subscriber.wait("record")
    health = reader.daemon.health.published
    wait_for(lambda: sum(each.get("listening", 0) for each in health()["outputs"].values()) == 2)

    reader.follow(line.replace("mbpoll", "mbpoll -o 10") for line in commands("scada"))
    assert "mqtt: connected" in reader.printed["status"]
    assert f"web: listening on port {web}," in reader.printed["status"]
    assert re.search(r"\[40072]:\s+800\n", reader.printed["mbpoll"])
    assert re.search(r'^heliolog_reading\{channel="ghi".* 800$', reader.printed["curl"], re.M)


def test_upgrading(reader, past):
    backup, *rest = commands("upgrading")
    reader.start()
    reader.follow([backup, backup, *rest])
    assert len(reader.rows("records.csv")) == 288
    assert list(reader.folder.glob("station.db.replaced-*"))

    reader.service.close()  # and again, on a new card
    for path in [past.path, *reader.folder.glob("station.db*")]:
        path.unlink()
    reader.follow(line for line in rest if " export " not in line)
    assert len(reader.daemon.records()) >= 288


def test_troubleshooting(reader, past):
    shutil.copy(past.file, reader.folder / "station.db.damaged-20260601T120000Z")
    reader.start()
    with started([sys.executable, "-m", "heliolog.drivers.simulated", "hukseflux-sr05"]) as simulator:
        past.path.write_text(BASIC.replace("/dev/simulated", simulator.stdout.readline().strip()))
        reader.follow(commands("troubleshooting"))
    assert re.search(r"ghi +(79|80)\d", reader.printed["read"])
    assert len(reader.rows("saved.csv")) == 288


def test_analyzer(reader, past):
    series = past.sunshine(seconds=300)
    series.columns["dhi"] = (series.columns["ghi"] * 0.12).round(1)
    past.write(series, "my-log.csv")
    reader.follow(re.findall(r"^\.venv/bin/(heliolog .*)", (ROOT / "README.md").read_text(), re.M))
    assert len(reader.rows("estimates.csv")) == 288
    reader.follow(commands("analyzer"))
    assert "gh_dh" in reader.printed["evaluate"] and (reader.folder / "days.png").stat().st_size
    assert len(reader.rows("angles.csv")) == 19 * 36
