"""What the loop has learned of the plant's timing, and the windows that follow from it."""

from msgspec import Struct

from gateway._control.estimation.cadence import Cadence
from gateway._control.estimation.lag import Lag, LagEstimator
from gateway._control.estimation.residual import Windows
from gateway._site.control import Control

_CAUTIOUS_S = 20.0  # Until a move has been seen: a meter that is 15 s late, behind a slow inverter.
_LONGEST_S = 320.0
_MARGIN = 1.2  # For the write, for jitter, and for the tail of a response.


class TimingMemory(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What outlasts a restart."""

    meter: Lag | None = None
    reading: Lag | None = None
    least_window_s: float = 0.0


class Timing:
    """A stated `meter_delay_s` takes the place of caution, and what is learned can only lengthen it."""

    def __init__(self, control: Control, rated_kw: float) -> None:
        self.cadence = Cadence(control.stated_stale_after_s)  # The meter's.
        self.meter, self.reading = LagEstimator(rated_kw), LagEstimator(rated_kw)
        self._stated_s = control.stated_meter_delay_s
        self._least_window_s = 0.0

    @property
    def memory(self) -> TimingMemory:
        return TimingMemory(
            meter=self.meter.lag, reading=self.reading.lag, least_window_s=self._least_window_s
        )

    def resume(self, memory: TimingMemory) -> None:
        self.meter.lag, self.reading.lag, self._least_window_s = (
            memory.meter,
            memory.reading,
            memory.least_window_s,
        )

    def windows(self, reading_renewal_s: float) -> Windows:
        meter, reading = self.meter.lag, self.reading.lag
        unknown_s = _CAUTIOUS_S if self._stated_s is None else 0.0
        if meter and self._stated_s is not None and meter.half_s <= self._stated_s / 2:
            meter = None  # The stated delay covers it.
        meter_s = max(
            _MARGIN * meter.whole_s + 0.5 if meter else unknown_s, _MARGIN * (self._stated_s or 0.0)
        )
        reading_s = _MARGIN * reading.whole_s + reading_renewal_s if reading else max(_CAUTIOUS_S, meter_s)
        return Windows(max(meter_s, self._least_window_s), reading_s, meter.half_s / 2 if meter else 0.0)

    def slow_down(self, window_s: float) -> None:
        """The loop has hunted with this window."""
        self._least_window_s = min(2 * max(window_s, _CAUTIOUS_S), _LONGEST_S)
        self.meter.forget()

    @property
    def following_lag_s(self) -> float:
        """How much later than on a prompt plant the battery answers a change of the load."""
        return (self.meter.lag.half_s if self.meter.lag else 0.0) + max(
            (self.cadence.period_s or 0.0) - 1, 0.0
        )

    @property
    def dead_time_s(self) -> float | None:
        """Until the inverter has made half of a move. The meter may show that before a late reading."""
        meter, reading = self.meter.lag, self.reading.lag
        return None if reading is None else min(reading.half_s, (meter or reading).half_s)

    @property
    def meter_delay_s(self) -> float | None:
        """With no reading of the battery's power, it includes the inverter's dead time."""
        return None if self.meter.lag is None else self.meter.lag.half_s - (self.dead_time_s or 0.0)
