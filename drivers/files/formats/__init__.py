"""The file formats that can be recognised from a file's first lines.

A format is a function that is given the `Head` of a file. It returns the file's `Layout`, or None if the file is not
of that format. To add a format, write such a function and list it in FORMATS.

Most formats call `Head.layout` with a table of patterns. Each key is a channel or a part of the time, and each pattern
matches the key of the column that holds it: the heading in lower case, with underscores between its words.
"""

from collections.abc import Callable

from ..columns.general import general
from ..columns.head import Head
from ..columns.layout import Layout
from . import brazil, bsrn, campbell, europe, heliolog, noaa, nrel, programs, satellite, srml

FORMATS: tuple[Callable[[Head], Layout | None], ...] = (  # the first that knows a file is taken
    heliolog.export_layout,
    heliolog.estimates_layout,
    campbell.toa5_layout,
    bsrn.archive_layout,
    bsrn.pangaea_layout,
    noaa.surfrad_or_solrad_layout,
    noaa.uscrn_layout,
    nrel.midc_layout,
    nrel.sam_layout,
    nrel.tmy3_layout,
    nrel.tmy2_layout,
    nrel.epw_layout,
    srml.srml_layout,
    satellite.cams_layout,
    satellite.pvgis_layout,
    satellite.nasa_power_layout,
    satellite.open_meteo_layout,
    europe.dwd_layout,
    europe.knmi_layout,
    brazil.inmet_layout,
    brazil.sonda_layout,
    programs.davis_layout,
    programs.influx_layout,
    programs.pvsyst_results_layout,
    programs.pvsyst_standard_layout,
)


def recognise(head: Head) -> Layout:
    """Return a file's layout: that of a known format, or else of a Campbell mixed-array file or a general table.

    If the user has named the header's line, the known formats are not tried.
    """
    if head.request.header_line is None:
        for layout_of in FORMATS:
            if layout := layout_of(head):
                return layout
    layout = general(head)
    return campbell.mixed_array_layout(head, layout) or layout
