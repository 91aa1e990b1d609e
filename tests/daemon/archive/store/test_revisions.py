from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.revisions import stated_settings
from tests.support.past import Past
from tests.support.station import BASIC


def test_the_stated_settings_are_the_four_tables_as_a_stored_revision_has_them(tmp_path):
    past = Past(tmp_path, BASIC + '[estimator]\nmodel = "disc"\n[mqtt]\nhost = "broker.invalid"\n')
    past.store([])
    with open_reader(past.file) as store:
        (revision,) = store.revisions()
    settings = stated_settings(past.config)
    assert settings == {name: revision.tables[name] for name in ("station", "timing", "array", "estimator")}
    assert settings["array"] == [{"name": "main", "tilt": 31.07}]
    assert settings["timing"] == {"sample_seconds": 20}
    assert settings["estimator"] == {"model": "disc"}
