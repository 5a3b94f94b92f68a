import pytest

from gateway._control.fcr.blocks import standing_blocks
from gateway._planning.fcr.book import FcrBook
from tests.support.reserve import NOON, local, reserve_site

SITE = reserve_site()
BLOCK_EUR = 0.8 * 48


def booked(times_s, step_s=600, violated=()):
    book = FcrBook(SITE)
    book.commit(standing_blocks(SITE, times_s[0], times_s[-1] + 86400))
    for time_s in times_s:
        book.add(time_s, step_s, 800, 400, time_s in violated, 500, 49.9)
    return book


def test_one_bad_step_costs_its_whole_block():
    totals = booked(range(NOON, NOON + 8 * 3600, 600), violated={NOON + 600}).totals()
    assert (totals.fcr_blocks_offered, totals.fcr_blocks_violated) == (2, 1)
    assert (totals.fcr_revenue_eur, totals.fcr_unpaid_eur) == pytest.approx((BLOCK_EUR, BLOCK_EUR))
    assert (totals.fcr_discharged_kwh, totals.fcr_charged_kwh) == (8 * 400, 0)


def test_part_blocks_are_paid_pro_rata():
    results = booked(range(NOON + 3 * 3600, NOON + 6 * 3600, 600)).results()
    assert [each.revenue_eur for each in results] == pytest.approx([BLOCK_EUR / 4, BLOCK_EUR / 2])


def test_a_three_hour_block_is_paid_in_full():
    (result,) = booked(range(local("2025-03-30"), local("2025-03-30 04:00"), 600)).results()
    assert (result.hours, result.revenue_eur) == (3, pytest.approx(BLOCK_EUR))


def test_an_outage_violates_every_block_that_it_touches():
    times_s = [*range(NOON, NOON + 3600, 600), *range(NOON + 9 * 3600, NOON + 16 * 3600, 600)]
    results = booked(times_s).results()
    assert [each.cause for each in results] == ["no record"] * 3 + [None]
    assert [each.availability for each in results] == [0.25, 0, 0.75, 1]


def test_a_few_lost_seconds_lower_availability_only():
    (result,) = booked([NOON + 10 * step for step in range(100) if step != 50], step_s=10).results()
    assert (result.violated, result.availability, result.unrecorded_s) == (False, 0.99, 10)


def test_delivery_is_scored_against_the_characteristic():
    book = FcrBook(SITE)
    for second, (frequency_hz, response_kw) in enumerate([(50.0, 0), (49.9, 395), (49.9, 300), (50.2, -800)]):
        book.add(NOON + second, 1, 800, response_kw, False, 500, frequency_hz)
    (result,) = book.results()
    assert (result.called_s, result.worst_error_kw, result.alert_s) == (3, 100, 1)
    assert result.within_tolerance == pytest.approx(2 / 3)
