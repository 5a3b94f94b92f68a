"""The import limit of the running quarter-hour, from a corridor's limits and the tariff's peak terms."""

from collections.abc import Iterator

from gateway._control.corridor import Corridor
from gateway._site.site import Site
from gateway._tariff.demand import Demand, free_high_kw, term_count
from gateway._tariff.peaks import PeakTerm, has_only_demand_charge, peak_terms, weight_at

_PEAK_SHARE = 0.998  # Aiming just under the billed peak keeps small overshoots from ratcheting it up.
_LOST_SHARE = 1.02  # A peak this far over its limit is more than a controller's overshoot.


def import_limit_kw(site: Site, corridor: Corridor, demand: Demand) -> float | None:
    """The limit on this quarter-hour's mean.

    One that is set for the peak charges holds only in their windows, and rises to what is billed anyway.
    """
    if not corridor.limit_follows_peak:
        return corridor.import_limit_kw
    if corridor.import_limit_kw is not None and not corridor.peak_limits and has_only_demand_charge(site):
        return max(corridor.import_limit_kw, _PEAK_SHARE * demand.peak_kw)
    limits_kw = (_term_limit_kw(site, term, kw, demand) for term, kw in _held_terms(site, corridor))
    return min((kw for kw in limits_kw if kw is not None), default=None)


def is_limit_lost(site: Site, corridor: Corridor, demand: Demand) -> bool:
    """Whether a peak above the corridor's limit has been measured, so that energy is kept for it in vain."""
    if has_only_demand_charge(site):
        limit_kw = corridor.import_limit_kw
        return limit_kw is not None and demand.peak_kw > _LOST_SHARE * limit_kw + 1e-3
    return any(
        free_high_kw(site, term, term_count(site, term, demand)) > _LOST_SHARE * limit_kw + 1e-3
        for term, limit_kw in _held_terms(site, corridor)
    )


def _held_terms(site: Site, corridor: Corridor) -> Iterator[tuple[PeakTerm, float]]:
    """Each term with its limit. A rule gives one limit, which then stands for every term."""
    for term in peak_terms(site):
        if not corridor.peak_limits and corridor.import_limit_kw is not None:
            yield term, corridor.import_limit_kw
        for meter_id, limit_kw in corridor.peak_limits:
            if meter_id == term.meter_id:
                yield term, limit_kw


def _term_limit_kw(site: Site, term: PeakTerm, limit_kw: float, demand: Demand) -> float | None:
    """None outside the term's windows.

    Where an interval is longer than a quarter-hour, its finished quarter-hours leave a credit or a debt:

        limit now = limit + (limit × time measured − drawn) / time from this quarter-hour to its end
    """
    weight = weight_at(site, term, demand.quarter_s)
    if not weight:
        return None
    count = term_count(site, term, demand)
    limit_kw = max(limit_kw, _PEAK_SHARE * free_high_kw(site, term, count)) / weight
    credit_kws = limit_kw * (count.counted_s - demand.counted_s) - (count.drawn_kws - demand.drawn_kws)
    return max(limit_kw + credit_kws / (count.start_s + term.interval_s - demand.quarter_s), 0.0)
