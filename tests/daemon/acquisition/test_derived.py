import math

import pytest

from tests.drivers.rig import bus, device, rig
from tests.support.station import SITE, running

# pvlib puts the sun 30.0 degrees from the zenith then.
THIRTY = "2026-06-01T16:43:51Z"
SWEEP = device("rsr-modbus", "positions = { ghi = 1, shoulder_before = 2, shoulder_after = 3, shadow = 4 }")
ALL = '\ncorrections = ["temperature", "air_mass", "incidence", "cat_ear", "diffuse"]'


def band(positions="ghi = 1, dhi = 2", more=""):
    return device("rsr-modbus", f"positions = {{ {positions} }}{more}")


def test_a_sweep_becomes_dhi_and_dni(tmp_path):
    truth = {"ghi": 800, "shoulder_before": 770, "shoulder_after": 774, "shadow": 92}
    with rig(tmp_path, bus() + SWEEP, truth, THIRTY) as it:
        assert it.read() == truth | {"dhi": 120, "dni": pytest.approx(785.2, abs=0.5)}
        truth["shadow"] = math.nan
        assert [it.read()[name] for name in ("ghi", "dhi", "dni")] == [800, None, None]
        assert it.flags == dict.fromkeys(("shadow", "dhi", "dni"), ("invalid",))


@pytest.mark.parametrize(
    ("time", "dni", "flags"), [("2026-06-01T12:00:00Z", None, {"dni": ("low_sun",)}), ("2026-06-01T06:00:00Z", 0, {})]
)
def test_closure_gives_no_noise_at_the_horizon_or_at_night(tmp_path, time, dni, flags):
    with rig(tmp_path, bus() + band(), {"ghi": 9, "dhi": 7}, time) as it:
        assert (it.read()["dni"], it.flags) == (dni, flags)


def test_raw_values_are_recorded_beside_corrected_ones(tmp_path):
    text = SITE + bus() + band("ghi = 1, dhi = 2, temp_sensor = 3", '\ncorrections = ["temperature", "diffuse"]')
    with running(
        tmp_path, text + "[timing]\nsample_seconds = 60", truth={"ghi": 1000, "dhi": 100, "temp_sensor": 45}
    ) as daemon:
        daemon.run(60)
        means = {name: each.mean for name, each in daemon.records()[0].channels.items()}
    assert (means["ghi_uncorrected"], means["dhi_uncorrected"]) == (1000, 100)
    assert (means["ghi"], means["dhi"]) == (983.6, pytest.approx(129.95, abs=0.01))
    assert means["dni"] / means["dni_uncorrected"] == pytest.approx((983.6 - 129.95) / 900, abs=1e-4)


def test_a_failed_thermometer_costs_no_irradiance(tmp_path):
    with rig(
        tmp_path, bus() + band("ghi = 1, dhi = 2, temp_air = 3", ALL), {"ghi": 900, "dhi": 90, "temp_air": -7999}
    ) as it:
        assert it.read()["ghi"] == pytest.approx(900, rel=0.05)
    assert it.flags["ghi"] == it.flags["dni"] == ("temperature_assumed",)


@pytest.mark.parametrize(
    "truth",
    [
        {"ghi_max": 950, "ghi_band": 800, "dhi": 120},
        {"ghi_band": 800, "ghi_max": 950, "dhi": 120},
        {"ghi_raw": 800, "dhi": 120},
    ],
)
def test_dni_follows_from_a_bands_sensor_rather_than_from_a_statistic_of_it(tmp_path, truth):
    positions = ", ".join(f"{name} = {position}" for position, name in enumerate(truth, 1))
    with rig(tmp_path, bus() + band(positions), truth, THIRTY) as it:
        assert it.read()["dni"] == pytest.approx(785.2, abs=0.5)


def test_a_pyrheliometer_keeps_the_name_dni(tmp_path):
    beam = device("kipp-zonen-shp1", 'address = 2\nchannels = { dni = "irradiance" }', "beam")
    with rig(
        tmp_path,
        bus() + band("ghi_band = 1, dhi = 2", "\ngain.dni_it = 2") + beam,
        {"ghi_band": 800, "dhi": 120},
        THIRTY,
    ) as it:
        assert it.read() == {"ghi_band": 800, "dhi": 120, "dni_it": pytest.approx(2 * 785.2, abs=1)}
