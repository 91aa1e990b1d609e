import pytest

from heliolog.drivers.files import FileOptions
from heliolog.estimator import Site
from heliolog.estimator.catalogue import Catalogue, define_channel
from heliolog.estimator.diagnosis.sensors import sensors_of

ROLES = {
    **dict.fromkeys(["ghi", "ghi_2", "ghi2", "ghi_spare", "ghi_ref", "ghi_primary", "ghi_licor", "ghi_smp10"], "ghi"),
    "dni_2": "dni",
    "dhi_2": "dhi",
    "poa_rear": "poa",
    **dict.fromkeys(["ghi_down", "ghi_tilt30", "ghi_max", "ghi_suspect", "dni_uncorrected", "ghillie", "poa_"]),
}


def station(*names, **settings):
    return Catalogue([define_channel(name, "") for name in names], **settings)


@pytest.mark.parametrize(("name", "role"), ROLES.items())
def test_the_catalogue_the_file_reader_and_the_diagnosis_agree_on_what_a_name_means(name, role):
    assert define_channel(name, "W/m2").role == define_channel(name, "").role == role
    assert FileOptions(Site(0, 0)).component(name) == role
    assert sensors_of([name], {}).channels == ((name,) if role else ())


@pytest.mark.parametrize("name", [name for name, role in ROLES.items() if role])
@pytest.mark.parametrize("unit", ["", "W/m2", "W/m²", "W/m^2"])
def test_every_radiometer_has_a_total_however_it_is_named_and_its_unit_spelt(name, unit):
    channel = define_channel(name, unit)
    assert (channel.unit, channel.is_irradiance, channel.declared_unit) == ("W/m2", True, unit)


def test_only_sunlight_has_a_total():
    assert define_channel("ghi_down", "W/m2").is_irradiance
    assert not define_channel("net_radiation", "W/m2").is_irradiance
    assert not define_channel("ghi_2", "W/m2", "sum").is_irradiance
    assert not define_channel("pyranometer", "").is_irradiance


def test_a_radiometer_has_a_total_even_if_its_name_sounds_like_net_or_long_wave_radiation():
    catalogue = station("poa_net", "ir_1", arrays=["net"], ghi_channels=["ir_1"])
    assert catalogue["poa_net"].is_irradiance and catalogue["ir_1"].is_irradiance
    assert not catalogue.define("ir_2", "W/m2").is_irradiance


def test_a_further_sensor_must_be_in_watts_but_the_plain_name_keeps_its_role():
    assert [define_channel(name, "mV").role for name in ("ghi", "ghi_2", "poa_rear")] == ["ghi", None, None]


def test_spares_follow_ghi_in_the_order_of_the_station_file():
    catalogue = station("ghi_licor", "ghi_down", "ghi", "ghi_2")
    assert catalogue.ghi_sensors == ["ghi", "ghi_licor", "ghi_2"]
    assert (catalogue.primary_ghi, station("ghi_b", "ghi_a").primary_ghi) == ("ghi", "ghi_b")


def test_a_list_names_the_only_sensors_that_stand_in_but_the_others_are_still_compared():
    catalogue = station("ghi_ref", "ghi_2", "pyranometer", ghi_channels=["pyranometer", "ghi_2"])
    assert catalogue.ghi_sensors == ["pyranometer", "ghi_2", "ghi"]
    assert catalogue.with_role("ghi") == ["pyranometer", "ghi_2", "ghi_ref"]
    assert catalogue["pyranometer"].is_irradiance


def test_an_arrays_channels_know_their_array_and_only_a_rated_one_needs_its_temperature():
    catalogue = station("poa_east", "temp_module_east", "poa_rear", arrays=["east", "west"], rated_arrays=["east"])
    assert [channel.array for channel in catalogue.values()] == ["east", "east", None]
    assert catalogue.estimator_inputs == [
        *("ghi", "poa_east", "poa_west", "dhi", "dni", "temp_air", "relative_humidity", "pressure"),
        *("temp_module_east", "temp_module", "wind_speed"),
    ]


def test_imported_channels_join_as_spares_and_redefine_nothing():
    catalogue = station("ghi").including([define_channel("ghi", "mV"), define_channel("ghi_old", "")])
    assert (catalogue.ghi_sensors, catalogue["ghi"].unit) == (["ghi", "ghi_old"], "W/m2")
