"""What a rule goes by in each step: its windows, its seasonal thresholds and the site's own past.

`self-consumption` and `power-limit` ignore windows. `price-threshold`, `proportional` and `soc-dependent`
keep to those that are stated, and a direction with none is always open. Under a demand charge,
`time-and-power-limit` by default discharges in the 16 hours of the highest peaks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.calendar import local_seconds
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, quarter_start
from gateway._planning.inputs import PlanningInputs
from gateway._site.site import Site
from gateway._site.window import Window
from gateway._tariff.peaks import peak_terms

_PAST_S = 28 * DAY_S
_RECENT_DAYS = 7
_QUARTERS_A_DAY = DAY_S // QUARTER_S
_CHARGE_HOURS, _PEAK_HOURS = 6, 16
_USUAL_CHARGE_HOUR = 10  # Around solar noon.
_TIMED = ("time-window", "time-and-power-limit")


@dataclass(frozen=True)
class RuleContext:
    """A rule's view of the steps that start at `time_s`."""

    site: Site
    inputs: PlanningInputs
    time_s: Ints
    notes: list[str]

    @cached_property
    def past_kw(self) -> Floats:
        """The residual's quarter-hour means in the four weeks up to now; NaN where unmeasured."""
        edges_s = np.append(self._past_s, self._past_s[-1] + QUARTER_S)
        power = self.inputs.power
        return np.full(len(edges_s) - 1, np.nan) if power is None else power.means("residual_kw", edges_s)

    @property
    def knows_a_day(self) -> bool:
        return bool(np.isfinite(self.past_kw).sum() >= _QUARTERS_A_DAY)

    @property
    def peak_import_kw(self) -> float:
        return float(np.nanmax(self.past_kw, initial=0))

    @property
    def peak_export_kw(self) -> float:
        return float(np.nanmax(-self.past_kw, initial=0))

    @cached_property
    def lowest_kw(self) -> Floats:
        """For each step, the lowest residual at its time of day in the last week: cautious persistence."""
        days_kw = self.past_kw.reshape(-1, _QUARTERS_A_DAY)[-_RECENT_DAYS:]
        by_quarter_kw = np.nan_to_num(np.fmin.reduce(days_kw))
        return np.asarray(by_quarter_kw[(self.time_s - self._past_s[0]) // QUARTER_S % _QUARTERS_A_DAY])

    @cached_property
    def local(self) -> list[datetime]:
        zone = self.site.zone
        return [datetime.fromtimestamp(at_s, zone) for at_s in self.time_s.tolist()]

    def threshold(self, **scales: float) -> Floats:
        """For each step, the first of these keys that a season in force or [rule] states, times its scale."""
        rule = self.site.rule
        values = np.full(len(self.time_s), np.nan)
        for source in (rule, *reversed(rule.seasons)):
            for key, scale in scales.items():
                if (value := getattr(source, key)) is not None:
                    values[self._within([source]) if isinstance(source, Window) else ...] = value * scale
        return values

    @cached_property
    def windows(self) -> tuple[Bools, Bools]:
        """In which steps the battery may charge, and in which it may discharge."""
        rule, strategy = self.site.rule, self.site.planning.strategy
        always = np.ones(len(self.time_s), dtype=bool)
        if strategy == "power-limit":  # With windows it is time-and-power-limit.
            return always, always
        charge = self._within(rule.charge_windows) if rule.charge_windows else None
        discharge = self._within(rule.discharge_windows) if rule.discharge_windows else None
        if strategy not in _TIMED:
            return always if charge is None else charge, always if discharge is None else discharge
        if charge is None:
            return self._own_windows() if discharge is None else (~discharge, discharge)
        return charge, ~charge if discharge is None else discharge

    @cached_property
    def _past_s(self) -> Ints:
        return quarter_start(self.inputs.now_s) + np.arange(-_PAST_S, 0, QUARTER_S)

    def _within(self, windows: Sequence[Window]) -> Bools:
        calendar = self.site.holiday_calendar
        return np.array([any(window.holds(local, calendar) for window in windows) for local in self.local])

    def _own_windows(self) -> tuple[Bools, Bools]:
        """Charge in the hours of lowest residual: noon under PV, else the night. Discharge in the rest.

        An import limit for a demand charge needs the hours of the peaks instead, which may take in noon.
        """
        site, known = self.site, np.isfinite(self.past_kw)
        past_hour = local_seconds(self._past_s, site.zone)[known] // HOUR_S % 24
        hour, counts = (
            local_seconds(self.time_s, site.zone) // HOUR_S % 24,
            np.bincount(past_hour, minlength=24),
        )
        if not counts.all():
            charge = (hour - _USUAL_CHARGE_HOUR) % 24 < _CHARGE_HOURS
            return charge, ~charge
        charge = _highest_stretch(-np.bincount(past_hour, self.past_kw[known]) / counts, _CHARGE_HOURS)[hour]
        if site.planning.strategy == "time-window" or not peak_terms(site):
            return charge, ~charge
        peaks_kw = np.zeros(24)
        np.maximum.at(peaks_kw, past_hour, self.past_kw[known])
        discharge = _highest_stretch(peaks_kw, _PEAK_HOURS)[hour]
        return charge | ~discharge, discharge


def _highest_stretch(by_hour: Floats, hours: int) -> Bools:
    """Which hours of the day lie in the unbroken stretch with the highest sum."""
    stretches = (np.arange(24) - np.arange(24)[:, None]) % 24 < hours
    return np.asarray(stretches[np.argmax(stretches @ by_hour)])
