import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.config import ConfigError, StationFile, load
from heliolog.config.convert import convert
from tests.support.station import BASIC, heliolog

SECOND_DEVICE = (
    '[[device]]\nname = "second"\nbus = "rs485"\nprofile = "kipp-zonen-smp"\nchannels = { b = "irradiance" }'
)


def write(folder, text):
    (folder / "station.toml").write_text(text)
    return folder / "station.toml"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BASIC.replace("latitude", "lattitude"), ["station.lattitude", "did you mean 'latitude'"]),
        (BASIC.replace("latitude = 31.07", "latitude = 131"), ["station.latitude", "-90 to 90"]),
        (BASIC.replace("815", '"high"'), ["station.elevation", "a number"]),
        (BASIC.replace("815", "nan"), ["station.elevation", "finite"]),
        (BASIC.replace('"test"', '"a/#"'), ["station.id", "topics"]),
        (BASIC.replace("Chicago", "Chicgo"), ["station.timezone", "America/Chicago"]),
        (BASIC.replace("= 20", "= 7"), ["timing.record_seconds", "multiple of sample_seconds"]),
        (BASIC.replace("[[array]]", "[array]"), ["[[array]]"]),
        (BASIC.replace("sr05", "sr5"), ["device[1].profile", "hukseflux-sr05"]),
        (BASIC + SECOND_DEVICE, ["device[2].address", "pyranometer"]),
        (BASIC + '[mqtt]\npassword = "hunter2"', ["mqtt.password", "password_file"]),
        (BASIC + '[mqtt]\nusername = "u"\npassword_env = "NOT_SET"', ["mqtt.password_env", "not set"]),
        (BASIC + '[mqtt]\ntls = true\nca_file = "none.pem"', ["mqtt.ca_file"]),
        (BASIC + "x = = 1", ["line"]),
        (BASIC + "[mqtt]\n[web]\n[mqtt]", ["twice", "in the file already"]),
        (BASIC + "[web]\nport = 1\nport = 2", ["overwrite", "in the file already"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_wrong_file_is_refused_before_any_io_with_its_key_and_fix(tmp_path, text, words):
    done = heliolog("run", "--config", write(tmp_path, text))
    assert done.returncode == 2
    assert all(word in done.stderr for word in ["station.toml", *words]), done.stderr
    assert "Traceback" not in done.stderr
    assert "hunter2" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["station.toml"]


def test_every_mistake_is_told_at_once(tmp_path):
    with pytest.raises(ConfigError) as refusal:
        load(write(tmp_path, BASIC.replace("tilt", "tlit").replace("815", "true")))
    assert {problem.key for problem in refusal.value.problems} == {"station.elevation", "array[1].tlit"}


def test_relative_paths_start_at_the_files_folder(tmp_path):
    assert load(write(tmp_path, BASIC)).storage.path == tmp_path / "station.db"
    assert load(write(tmp_path, BASIC + '[storage]\npath = "a/b.db"')).storage.path == tmp_path / "a/b.db"


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["id", "name", "path", "port", "tilt", "url", "timezone", "?"]), inner, max_size=3
        )
    ),
    max_leaves=6,
)


@given(table=st.dictionaries(st.sampled_from(StationFile.__struct_fields__), VALUES, max_size=4))
def test_any_toml_gives_a_station_or_named_mistakes(tmp_path_factory, table):
    with contextlib.suppress(ConfigError):
        assert convert(table, StationFile, tmp_path_factory.getbasetemp() / "station.toml").station.id
