"""Export at a cap, against a PV inverter that clips by itself or follows our limit with a lag."""

import pytest

from gateway._control.corridor import Corridor
from tests.support.loop import Loop, bench_site, mean_grid_kw


class PvHome(Loop):
    """150 kW of sun and 20 kW of load. The inverter holds export at `clips_at_kw`, if that is given."""

    def __init__(self, site, clips_at_kw=None, **options):
        self.sun_kw, self.limit_kw, self.clips_at_kw = 150.0, 200.0, clips_at_kw
        super().__init__(lambda _time_s: 20 - self.pv_kw, site, **options)

    @property
    def pv_kw(self):
        taken_kw = 1e9 if self.clips_at_kw is None else 20 + self.clips_at_kw - self.plant.battery_kw
        return min(self.sun_kw, self.limit_kw, taken_kw)

    def _advance(self):
        self.limit_kw += 0.3 * (self.cycle.snapshot.outputs.get("generation_limit_kw", 200) - self.limit_kw)
        super()._advance()


def capped_site(**control):
    return bench_site(control=control, grid={"export_limit_kw": 60}, pv={"peak_kw": 200})


def test_surplus_that_the_inverter_clips_is_found_and_stored():
    home = PvHome(capped_site(), clips_at_kw=60)
    home.corridor = Corridor(
        ceiling_kwh=10, sell_kwh=200
    )  # The plan keeps room, and charges only to hold the cap.
    home.run(120)
    rows = home.run(300)
    assert sum(row.battery_kw for row in rows) / len(rows) == pytest.approx(-70, abs=6)
    assert max(row.grid_kw for row in rows) < 0


def test_generation_is_limited_only_once_the_battery_is_full():
    site = capped_site(curtail_generation=True)
    home = PvHome(site, soc=0.9, points=["generation_limit_kw"])
    home.corridor = Corridor(ceiling_kwh=10, sell_kwh=200)
    home.run(90)
    assert home.pv_kw == pytest.approx(150, abs=1)
    home.run(1200)
    assert home.plant.battery_kw == pytest.approx(0, abs=1)
    assert mean_grid_kw(home.run(60)) == pytest.approx(-60, abs=1.5)


def test_without_a_meter_generation_falls_to_the_cap():
    home = PvHome(capped_site(curtail_generation=True), points=["generation_limit_kw"])
    home.run(60)
    home.meter_is_silent = True
    home.run(20)
    assert home.pv_kw == pytest.approx(60, abs=0.1)
