"""Keeping control's state across restarts: in the database, and in a second copy beside it."""

from pathlib import Path

from msgspec.structs import replace

from gateway._control.memory import PERSISTED_KEY, PersistedState
from gateway._daemon.control.second_copy import SecondCopy
from gateway._store.recorder import Recorder

_COUNT_STEP_SOC = 0.015  # More than a report in whole percent lags, so a sound one wears no card.


class StateKeeper:
    def __init__(self, state_dir: Path, recorder: Recorder, capacity_kwh: float) -> None:
        self._recorder, self._copy = recorder, SecondCopy(state_dir)
        self._serial = 0
        self._binding: object = None
        self._lags: list[int] = []
        self._count_step_kwh = _COUNT_STEP_SOC * capacity_kwh

    def recall(self) -> PersistedState:
        first, second = self._recorder.recall(PERSISTED_KEY, PersistedState), self._copy.read()
        # Release 1.0 writes no serial and no copy. So a state without one is later than any copy.
        if first is None or (second and 0 < first.serial < second.serial):
            first = second or PersistedState()
        self._serial = max(first.serial, second.serial if second else 0)
        return first

    def keep(self, persisted: PersistedState, *, now: bool = False) -> None:
        """A change of a signal or of the billed peak goes to the disk at once. The rest awaits a commit."""
        self._serial += 1
        persisted = replace(persisted, serial=self._serial)
        binding = persisted.signals, persisted.state.demand.peak_kw, persisted.state.demand.period_end_s
        is_urgent, self._binding = now or binding != self._binding, binding
        self._recorder.remember(PERSISTED_KEY, persisted, soon=is_urgent)
        # While a report of the SoC stands still, our count is the only record of what has flowed.
        lags = [
            int(b.count.unreported_kwh / self._count_step_kwh)
            for b in persisted.batteries.values()
            if b.count
        ]
        has_counted, self._lags = lags != self._lags, lags
        if is_urgent or has_counted:
            self._copy.write(persisted)
