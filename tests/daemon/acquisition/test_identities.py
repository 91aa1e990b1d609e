from structlog.testing import capture_logs

from heliolog.daemon.archive.documents import IDENTITY
from heliolog.drivers.simulated import simulators as simulators
from tests.drivers.rig import GHI, bus, device
from tests.support.needs import wait_for
from tests.support.station import SITE, running

SR05 = SITE + bus() + device("hukseflux-sr05")


def calibration(daemon):
    return wait_for(lambda: daemon.health.published().get("instruments"), "the calibration's state")["it"]


def logged(logs, event):
    return [line for line in logs if line["event"] == event]


def test_identity_reaches_meta_and_a_swap_across_a_restart_is_logged(tmp_path, monkeypatch):
    with capture_logs() as logs:
        with running(tmp_path, SR05) as daemon:
            daemon.run(3)
            assert calibration(daemon) == {"calibration_due": "2028-03-15", "calibration_overdue": False}
            wait_for(lambda: "7342" in str(IDENTITY.get(daemon.store, "it")))
            assert daemon.description.published()["instruments"]["it"] == {
                "profile": "hukseflux-sr05",
                "model": "SR05-D1A3",
                "serial_number": "7342",
                "calibration_date": "2026-03-16",
            }
        assert not logged(logs, "instrument swapped")
        put = simulators.ModbusSimulator.put
        monkeypatch.setattr(
            simulators.ModbusSimulator,
            "put",
            lambda simulator, fact, text: put(simulator, fact, text.replace("7342", "9001")),
        )
        with running(tmp_path, SR05) as daemon:
            daemon.run(3)
            (swap,) = wait_for(lambda: logged(logs, "instrument swapped"))
    assert (swap["device"], swap["was"]["serial_number"], swap["now"]["serial_number"]) == ("it", "7342", "9001")


def test_an_overdue_calibration_from_the_station_file_shows_in_health(tmp_path):
    text = (
        SITE
        + bus()
        + device("imt-si-rs485", f'{GHI}\nserial_number = "A1"\ncalibration_date = 2025-01-31\ncalibration_years = 1')
    )
    with capture_logs() as logs, running(tmp_path, text) as daemon:
        assert calibration(daemon) == {"calibration_due": "2026-01-31", "calibration_overdue": True}
        daemon.run(3)
        assert daemon.description.published()["instruments"]["it"]["serial_number"] == "A1"
    assert [line["what"] for line in logged(logs, "warning")] == ["calibration.it"]
