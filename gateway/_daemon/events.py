"""The event log that all services write to."""

from gateway._core.clock import Clock
from gateway._store.entries import Event, Level
from gateway._store.recorder import Recorder


class EventLog:
    def __init__(self, recorder: Recorder, clock: Clock) -> None:
        self._recorder, self._clock = recorder, clock

    def record(self, name: str, message: str, level: Level = "info") -> None:
        self._recorder.add_event(Event(time_s=self._clock.now_s(), name=name, message=message, level=level))
