"""Files that say what they are. A format is a function that gives a file's layout, or None for another's file."""

from collections.abc import Callable

from ..columns.general import general
from ..columns.head import Head
from ..columns.layout import Layout
from . import brazil, bsrn, campbell, europe, heliolog, loggers, noaa, nrel, satellite, srml

FORMATS: tuple[Callable[[Head], Layout | None], ...] = (
    heliolog.export,
    heliolog.estimates,
    campbell.toa5,
    bsrn.archive,
    bsrn.pangaea,
    noaa.surfrad_or_solrad,
    noaa.uscrn,
    nrel.midc,
    nrel.sam,
    nrel.tmy3,
    nrel.tmy2,
    nrel.epw,
    srml.srml,
    satellite.cams,
    satellite.pvgis,
    satellite.nasa_power,
    satellite.open_meteo,
    europe.dwd,
    europe.knmi,
    brazil.inmet,
    brazil.sonda,
    loggers.davis,
    loggers.influx,
    loggers.pvsyst,
    loggers.pvsyst_standard,
)


def recognise(head: Head) -> Layout:
    """The layout by the file's signature, or else as a general table. Naming the header's line asks for the latter."""
    if head.request.header_line is None:
        for read in FORMATS:
            if layout := read(head):
                return layout
    layout = general(head)
    return campbell.mixed_array(head, layout) or layout
