"""What the store makes of live samples: gaps, late prices and export above a limit."""

import pytest

from gateway._control.corridor import WIDEST
from gateway._control.cycle import CycleSnapshot
from gateway._control.decide import ControlState, Decision
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._daemon.control.bookkeeper import Bookkeeper
from gateway._daemon.savings import read_period_totals
from gateway._store.bills import read_bills
from gateway._store.entries import Issue
from gateway._store.reader import open_reader
from gateway._store.replay import replay_store
from tests.support.store import START_S, query, recording
from tests.support.tariffs import customer


def book(keeper, seconds, grid_kw, battery_kw=0.0, **measured):
    for at_s in seconds:
        measurement = Measurement(
            time_s=START_S + at_s, grid_kw=grid_kw, battery_kw=battery_kw, energy_kwh=50.0, **measured
        )
        decision = Decision(battery_kw, Reason.BALANCED, ControlState())
        keeper.book(at_s, CycleSnapshot(measurement, WIDEST, decision), None)


def bill_of(folder):
    with open_reader(folder) as reader:
        return read_bills(reader, "day")[0]


def prices(*eur_per_mwh):
    time_s = [START_S + 900 * i for i in range(len(eur_per_mwh))]
    columns = {"price_eur_per_mwh": eur_per_mwh}
    return Issue(issued_s=START_S, time_s=time_s, duration_s=[900] * len(time_s), columns=columns)


@pytest.mark.parametrize("blind_rows", [(), range(304, 580, 4)], ids=["silent", "with rows for FCR"])
def test_a_gap_is_booked_at_the_last_residual_and_not_at_the_sample_after_it(tmp_path, blind_rows):
    with replay_store(customer(), tmp_path) as sink:
        keeper = Bookkeeper(customer(), lambda _: None, sink)
        book(keeper, range(-1, 301), 20.0)
        book(keeper, blind_rows, None)
        book(keeper, [580], 300.0)
        book(keeper, range(581, 900), 20.0)
    bill = bill_of(tmp_path)
    assert (bill.peak_kw, bill.measured_s, bill.estimated_s) == pytest.approx((20 + 280 / 900, 900, 279))
    assert query(tmp_path / "gateway.db", "SELECT count(*) FROM results") == [(keeper.rows,)]


def test_in_a_gap_the_battery_stops_and_a_long_one_is_left_out(tmp_path):
    with replay_store(customer(), tmp_path) as sink:
        keeper = Bookkeeper(customer(), lambda _: None, sink)
        book(keeper, [-1, 0, 105, 800], 0.0, battery_kw=36.0)
    bill = bill_of(tmp_path)
    assert (bill.measured_s, bill.import_kwh, bill.discharge_kwh) == pytest.approx((106, 1, 0.06))


def test_steps_without_a_price_are_marked_and_priced_when_it_comes(tmp_path):
    site = customer(
        import_eur_per_kwh=0.1, import_follows_spot=True, export_follows_spot=True, spot_interval_min=30
    )
    with recording(site, tmp_path) as recorder:
        keeper = Bookkeeper(site, lambda _: None, recorder)
        book(keeper, range(-1, 10), 360.0)
        book(keeper, range(10, 20), -360.0, battery_kw=-720.0)
        recorder.add_prices(prices(200.0))  # Half of what the settlement needs.
        recorder.flush()
        assert (bill_of(tmp_path).unpriced_s, bill_of(tmp_path).purchase_eur) == pytest.approx((20, 0.1))
        sent_seq = recorder.watermarks.committed["quarters"]
        recorder.add_prices(prices(200.0, 400.0))
        recorder.flush()
        assert recorder.watermarks.committed["quarters"] > sent_seq  # So the host gets it again.
        book(keeper, range(20, 30), 360.0)  # The price was stored before the control loop saw it.
    bill = bill_of(tmp_path)
    assert (bill.unpriced_s, bill.purchase_eur, bill.feed_in_eur, bill.forgone_eur) == pytest.approx(
        (0, 2 * 0.4, 1 * 0.3, 2 * 0.3)
    )


@pytest.mark.parametrize(
    ("sections", "measured", "forgone_kwh"),
    [
        ({}, {}, 1.0),
        ({"grid": {"export_limit_kw": 540}}, {}, 0.5),
        ({}, {"export_limit_kw": 360.0}, 0.0),
        ({}, {"export_limit_kw": 0.0}, 0.0),  # The generator does not hold it.
    ],
)
def test_surplus_that_a_limit_would_have_cut_off_is_stored_for_free(
    tmp_path, sections, measured, forgone_kwh
):
    site = customer(sections=sections, export_eur_per_kwh=0.08)
    with replay_store(site, tmp_path) as sink:
        book(Bookkeeper(site, lambda _: None, sink), range(-1, 10), -360.0, battery_kw=-360.0, **measured)
    bill = bill_of(tmp_path)
    assert (bill.feed_in_eur, bill.forgone_eur) == pytest.approx((0.08, 0.08 * forgone_kwh))


@pytest.mark.parametrize("green_only", [True, False])
def test_what_a_green_only_battery_took_from_the_grid_is_counted(tmp_path, green_only):
    site = customer(sections={"battery": {"grid_charging": not green_only}})
    with replay_store(site, tmp_path) as sink:
        keeper = Bookkeeper(site, lambda _: None, sink)
        for at_s, powers_kw in enumerate([(0, 0), (36, -360), (360, -72), (-36, -360), (36, 36)]):
            book(keeper, [at_s], *powers_kw)
    assert bill_of(tmp_path).grid_charge_kwh == pytest.approx(0.01 + 0.02)
    with open_reader(tmp_path) as reader:
        savings = read_period_totals(reader, START_S + 300 * 86400, shadow=False).savings
    assert savings.grid_charge_kwh == (0.03 if green_only else None)
