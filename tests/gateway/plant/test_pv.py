"""The physical PV model against what pvlib 0.16 gives for five roofs of 10 kWp."""

from pathlib import Path

import numpy as np
import pytest

from gateway._core.calendar import precise_sun_position
from gateway._plant.pv import array_output_kw, clear_sky_wm2, plane_irradiance_wm2, split_irradiance
from gateway._site.pv import PvArray

REFERENCE = np.genfromtxt(Path(__file__).with_name("pvlib_reference.csv"), delimiter=",", names=True)


@pytest.mark.parametrize("azimuth_deg", np.unique(REFERENCE["azimuth_deg"]).tolist())
def test_each_step_agrees_with_pvlib(azimuth_deg):
    rows = REFERENCE[REFERENCE["azimuth_deg"] == azimuth_deg]
    latitude, longitude, tilt_deg = (rows[name][0] for name in ("latitude", "longitude", "tilt_deg"))
    sky = split_irradiance(
        rows["time_s"], precise_sun_position(rows["time_s"], latitude, longitude), rows["global_wm2"]
    )
    array = PvArray(peak_kw=10, tilt_deg=tilt_deg, azimuth_deg=azimuth_deg)
    ours = {
        "clear_wm2": clear_sky_wm2(sky.sun),
        "diffuse_wm2": sky.diffuse_wm2,
        "plane_wm2": plane_irradiance_wm2(sky, tilt_deg, azimuth_deg)[0],
        "output_kw": array_output_kw(array, latitude, sky, rows["air_c"]),
    }
    for name, values in ours.items():
        assert values == pytest.approx(rows[name], rel=0.01, abs=0.002 * rows[name].max()), name
