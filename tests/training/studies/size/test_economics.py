"""Present value, internal rate and payback against sums worked out by hand."""

import pytest

from training._studies.size.economics import Economics, appraise


def appraised(investment_eur, saving_eur, **assumed):
    economics = Economics(**{"cost_eur_per_kwh": 1, "upkeep": 0, "fade": 0} | assumed)
    return appraise(economics, investment_eur, saving_eur, economics.capacity_kept(None))


def test_a_level_saving_is_an_annuity():
    result = appraised(100_000, 12_000)
    factor = 10.379658  # (1 - 1.05 ** -15) / 0.05
    assert result.npv_eur == pytest.approx(12_000 * factor - 100_000, abs=0.01)
    assert result.payback_years == pytest.approx(100 / 12)
    assert result.break_even_eur == pytest.approx(12_000 * factor)
    rate = result.internal_rate
    assert rate == pytest.approx(0.0844, abs=1e-4)
    assert (1 - (1 + rate) ** -15) / rate == pytest.approx(100 / 12)


def test_growth_ageing_upkeep_and_residual_value_together():
    assumed = {
        "years": 2,
        "discount": 0.1,
        "upkeep": 0.05,
        "fade": 0.1,
        "price_growth": 0.2,
        "residual_value": 0.3,
    }
    result = appraised(1000, 600, **assumed)
    # Year 1: 600 - 50 = 550. Year 2: 600 * 1.2 * 0.9 - 50 = 598, and 300 for the battery.
    assert result.npv_eur == pytest.approx(-1000 + 550 / 1.1 + 898 / 1.21)
    assert result.payback_years == pytest.approx(1 + 450 / 598)
    # 1000 q ** 2 - 550 q - 898 = 0
    assert 1 + result.internal_rate == pytest.approx((550 + (550**2 + 4000 * 898) ** 0.5) / 2000)
    assert appraised(result.break_even_eur, 600, **assumed).npv_eur == pytest.approx(0, abs=1e-9)


def test_what_never_pays_back_has_a_negative_rate_or_none():
    poor = appraised(1000, 500, years=1)
    assert (poor.payback_years, poor.internal_rate) == (None, pytest.approx(-0.5))
    useless = appraised(1000, -5)
    assert (useless.payback_years, useless.internal_rate, useless.break_even_eur) == (None, None, None)


def test_late_losses_do_not_hide_the_internal_rate():
    # The flows are -1000, +1500, -500, whose roots are 0 and -50 %.
    assert appraised(1000, 2000, years=2, upkeep=0.5, fade=1).internal_rate == pytest.approx(0)
