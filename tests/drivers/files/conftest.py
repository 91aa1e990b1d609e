from types import SimpleNamespace

import numpy as np
import pytest

from heliolog.config.errors import UserError
from heliolog.drivers.files import FileOptions, read_series
from heliolog.drivers.files.timeline.zones import parse_zone
from heliolog.estimator import Site


@pytest.fixture
def read(tmp_path):
    """Reads each text or bytes as a file. The times come back as `2024-06-01T12:05`, and missing values as None."""

    def read(*contents, timezone=None, site=Site(35, -106), **request):  # noqa: B008
        paths = [tmp_path / f"log{number or ''}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        series, remarks = read_series(paths, FileOptions(site, zone=timezone and parse_zone(timezone), **request))
        return SimpleNamespace(
            series=series,
            seconds=series.seconds,
            time=[str(each).removesuffix(":00") for each in series.time.astype("datetime64[s]")],
            values={name: [None if np.isnan(v) else v for v in each.tolist()] for name, each in series.columns.items()},
            said="\n".join(remarks).replace(f"{tmp_path}/", ""),
        )

    return read


@pytest.fixture
def refusal(read, tmp_path):
    """The message with which the reader refuses some files."""

    def refusal(*contents, **request):
        with pytest.raises(UserError) as error:
            read(*contents, **request)
        return str(error.value).replace(f"{tmp_path}/", "")

    return refusal
