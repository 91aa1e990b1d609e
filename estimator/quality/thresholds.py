"""The thresholds of the quality checks, in one table.

Irradiances are in W/m2, angles in degrees and shares are fractions. The flags, the file reader, the alarms and the
diagnosis all take a threshold from here where they test the same thing. They differ in how long they wait, and keep
those times to themselves. The range that one sample can have at all is the channel's `limits` in the catalogue.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ..catalogue import Component


class UpperLimit(NamedTuple):
    """A limit of the form `factor` x extraterrestrial DNI x cos(zenith) ^ `power` + `offset`."""

    factor: float
    power: float
    offset: float


# The limits of the Baseline Surface Radiation Network, BSRN (Long and Shi 2008)
MOST_POSSIBLE: Mapping[Component, UpperLimit] = {
    "ghi": UpperLimit(1.5, 1.2, 100),
    "dhi": UpperLimit(0.95, 1.2, 50),
    "dni": UpperLimit(1.0, 0.0, 0),
}
MOST_USUAL: Mapping[Component, UpperLimit] = {
    "ghi": UpperLimit(1.2, 1.2, 50),
    "dhi": UpperLimit(0.75, 1.2, 30),
    "dni": UpperLimit(0.95, 0.2, 10),
}
LEAST_POSSIBLE = -4.0
LEAST_USUAL = -2.0
NIGHT_OFFSET = -30.0  # a thermopile reads down to this on a clear night, below BSRN's floor, and is none the worse
NEAREST_SUN = 1415.0  # extraterrestrial DNI at perihelion, rounded up
LAST_BEAM_ZENITH = 92.0  # refraction and a low horizon can put the beam on a plane until here

# The sun's height
HIGH_SUN_ZENITH = 75.0  # up to here the components can be compared closely
DAY_ZENITH = 80.0  # up to here every working sensor sees light, and two of them agree
LOW_SUN_ZENITH = 85.0  # up to here a reading changes from minute to minute

# A dead sensor
DARK = 0.5  # one that reads less by day is dead
LASTING_DARK = 2.0  # the diagnosis watches for an hour or more, and so can allow for a dead sensor's offset
LASTING_BRIGHT = 2000.0  # and can be sure of a reading that stays above this under a low sun

# The components against each other (BSRN)
COMPARISON_ZENITH = 93.0
COMPARISON_GHI = 50.0  # the comparisons are noise below this
CLOSURE_SHARE = 0.08
CLOSURE_SHARE_AT_LOW_SUN = 0.15
DIFFUSE_RATIO = 1.05
DIFFUSE_RATIO_AT_LOW_SUN = 1.10
SWAPPED_RATIO = 1.25  # DHI is over this many times GHI, plus the margin
SWAPPED_MARGIN = 50.0

# GHI sensors against each other
DIFFERENCE_SHARE = 0.15  # a thermopile and a photodiode can be this far apart under a passing cloud
DIFFERENCE_MARGIN = 50.0
DERIVED_SUM_SHARE = 0.001  # components that add up to a GHI this exactly were worked out from it
PLANE_WITNESS_ZENITH = 60.0  # under a higher sun no plane gets more than the gain times GHI, plus the margin
PLANE_GAIN = 2.5
PLANE_MARGIN = 100.0

# Shade and dew
SUNLIT_SHARE = 0.9  # of a clear sky's GHI: a sensor that reads this much is in no shadow
DEW_HIGHEST_SUN = 30.0  # of elevation; a dome is dry by then
DEW_DEPARTURE = 0.12  # from a dry sensor's reading, or from the floor if that is more
DEW_FLOOR = 80.0
OUTSHONE_RATIO = 2.0  # a panel sensor has the sun if it reads this many times a shaded GHI, plus the margin
OUTSHONE_MARGIN = 50.0

# A stuck sensor
STUCK_SECONDS = 1800  # a whole-watt sensor can hold still for a quarter of an hour around a clear noon
STUCK_ROWS = 3
STUCK_DIFFUSE_FACTOR = 4  # DHI alone waits this many times as long: under a clear sky it can hold a watt for an hour
STUCK_MEANS_FACTOR = 4  # so do rows without extremes, since a rounded mean repeats where the samples do not
STUCK_MEANS_ROWS = 5
STUCK_LEAST_MEAN = 5.0  # a rounded mean that is no further from 0 than this may repeat all through a dark day
STUCK_LEAST_BEAM = 20.0  # no beam at all is usual under cloud
STUCK_NIGHT_LIGHT = 50.0  # a reading above this should change even while the sun is down

# A stalled shadow band or tracker
STALL_SECONDS = 180
STALL_CLEAR_SHARE = 0.85  # of a clear sky's GHI
STALL_ESTIMATED_DNI = 500.0
STALL_LEAST_RATIO = 0.95  # of DHI to GHI; beyond the swapped ratio it is another fault
SHADOW_RATIO = 0.9  # a DHI below this share of GHI shows that the band casts a shadow
BAND_BEAM_SHARE = 0.1  # of DHI, plus the margin: a band's own DNI gives no more horizontal beam while it is stalled
BAND_BEAM_MARGIN = 5.0
