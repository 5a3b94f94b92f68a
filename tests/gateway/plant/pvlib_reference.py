"""Write pvlib_reference.csv. It needs `pip install pvlib`, which the tests themselves do not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

# Latitude, longitude, tilt and azimuth.
ROOFS = [
    (52.5, 13.4, 35, 180),
    (52.5, 13.4, 45, 90),
    (35.3, -106.6, 20, 250),
    (-33.9, 151.2, 30, 0),
    (60, 10, 90, 200),
]

random, rows = np.random.default_rng(0), []
for latitude, longitude, tilt, azimuth in ROOFS:
    times = pd.to_datetime(np.sort(random.integers(1_767_225_600, 1_798_761_600, 60)), unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    sun = sun[sun["zenith"] < 85]
    zenith, air_c = sun["zenith"], random.uniform(-10, 35, len(sun)).round()
    clear = pvlib.clearsky.haurwitz(zenith)["ghi"]
    ghi = (clear * random.uniform(0.15, 1, len(sun))).round()
    sky = pvlib.irradiance.erbs(ghi, zenith, sun.index)
    outside = pvlib.irradiance.get_extra_radiation(sun.index)
    plane = pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        zenith,
        sun["azimuth"],
        sky["dni"],
        ghi,
        sky["dhi"],
        outside,
        albedo=0.2,
        model="haydavies",
    )
    passes = pvlib.iam.ashrae(pvlib.irradiance.aoi(tilt, azimuth, zenith, sun["azimuth"]))
    cell_c = pvlib.temperature.faiman(plane["poa_global"], air_c)
    dc_kw = pvlib.pvsystem.pvwatts_dc(
        plane["poa_direct"] * passes + plane["poa_diffuse"], cell_c, 10, -0.0037
    )
    given = {"latitude": latitude, "longitude": longitude, "tilt_deg": tilt, "azimuth_deg": azimuth}
    found = {"clear_wm2": clear, "diffuse_wm2": sky["dhi"], "plane_wm2": plane["poa_global"]}
    weather = {"time_s": [time.timestamp() for time in sun.index], "global_wm2": ghi, "air_c": air_c}
    rows.append(pd.DataFrame(given | weather | found | {"output_kw": dc_kw * 0.86 * 0.96}))
pd.concat(rows).round(2).to_csv(Path(__file__).with_suffix(".csv"), index=False)
