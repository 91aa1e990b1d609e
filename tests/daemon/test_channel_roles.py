"""What a station file's names and lists make of its channels, seen in the archive's totals."""

import pytest

from heliolog.daemon.archive.readings.accumulators import POSITIVE_SUM
from heliolog.daemon.archive.summaries.day import decode_day, encode_day
from tests.support.past import MIDNIGHT, NOON, Past, record
from tests.support.station import BASIC


def station_with(folder, channel, more=""):
    """Return a station that has a second pyranometer, and whose array is called "net"."""
    device = '[[device]]\nname = "second"\nbus = "rs485"\nprofile = "kipp-zonen-smp"\naddress = 9\n'
    channels = f'channels = {{ {channel} = "irradiance" }}\n'
    return Past(folder, BASIC.replace('"main"', '"net"') + device + channels + more)


@pytest.mark.parametrize(("channel", "more"), [("poa_net", ""), ("ir_1", '[estimator]\nghi_channels = ["ir_1"]')])
def test_a_radiometers_name_does_not_cost_it_its_total(tmp_path, channel, more):
    past = station_with(tmp_path, channel, more)
    past.store([record(NOON, 900, ghi=800, **{channel: 800})])
    assert past.day().channels[channel].total[0] == pytest.approx(0.2)

    # Release 0.2.0 took these names for no irradiance, and so stored no sum of their positive values.
    past.summarise()
    [(number, body)] = past.sql("SELECT day, body FROM summary")
    day = decode_day(body, past.catalogue)
    for table in (*day.overall, *day.records_alone):
        for key in [key for key in table if key.name == channel]:
            table[key] = table[key].copy()
            table[key][POSITIVE_SUM] = 0
    past.sql("UPDATE summary SET body = ? WHERE day = ?", encode_day(day), number)
    assert past.day().channels[channel].total[0] == pytest.approx(0.2)


@pytest.mark.parametrize(("listed", "total"), [('["ghi"]', 0.4), ('["ghi", "ghi"]', 0.2)])
def test_a_list_of_ghi_alone_keeps_a_spare_out_only_if_it_differs_from_the_default(tmp_path, listed, total):
    past = station_with(tmp_path, "ghi_2", f"[estimator]\nghi_channels = {listed}")
    past.store([record(NOON, 900, ghi=800, ghi_2=800), record(NOON + 900, 900, ghi_2=800)])
    with past.archive() as archive:
        in_use = archive.aggregate([MIDNIGHT, MIDNIGHT + 86400]).derived["station/ghi"]
    assert in_use.total[0] == pytest.approx(total)
