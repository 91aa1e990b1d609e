"""What `heliolog estimate` does, as a pvlib user would write it: the yardstick of estimate.py.

python benchmarks/estimate_pvlib.py IN.csv OUT.csv LATITUDE LONGITUDE ELEVATION TILT
"""

import sys

import numpy as np
import pandas as pd
import pvlib

source, target = sys.argv[1:3]
latitude, longitude, elevation, tilt = map(float, sys.argv[3:])

table = pd.read_csv(source, usecols=["time", "ghi"])
table.index = pd.to_datetime(table.pop("time"), utc=True, format="ISO8601")
means = table.ghi.resample("5min", closed="right", label="right").mean()
middle = means.index - pd.Timedelta("150s")
ghi = pd.Series(means.to_numpy(), middle)
sun = pvlib.solarposition.get_solarposition(middle, latitude, longitude, elevation)
dni = pvlib.irradiance.dirint(ghi, sun.zenith, middle, pvlib.atmosphere.alt2pres(elevation))
dhi = ghi - dni * np.cos(np.radians(sun.zenith))
extra = pvlib.irradiance.get_extra_radiation(middle)
plane = pvlib.irradiance.get_total_irradiance(tilt, 180, sun.zenith, sun.azimuth, dni, ghi, dhi, extra, model="perez")
result = pd.DataFrame({"solar_zenith": sun.zenith, "ghi": ghi, "dni": dni, "dhi": dhi, "poa_global": plane.poa_global})
result.set_axis(means.index).round(1).to_csv(target)
