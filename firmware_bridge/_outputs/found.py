"""The owner's settings, as they stood before control was taken, so that a release can put them back."""

from typing import Protocol

from firmware_bridge._errors import BusyError, NoValueError, RefusedError
from firmware_bridge._outputs.remote_mode import Read
from firmware_bridge._sequences import Control, Step


class FoundStore(Protocol):
    """Keeps one output's found values, by place, through a kill or a power cut. It never raises."""

    def load(self, output: str) -> dict[str, float]: ...

    def save(self, output: str, found: dict[str, float]) -> None: ...


class FoundSettings:
    """The values are held from before the first write until a release is complete."""

    def __init__(self, control: Control, output: str, store: FoundStore | None) -> None:
        self.was_left_alone = False  # The device was not in our mode when its settings were last noted.
        self._steps = [step for step in control.release if step.value == "found"]
        self._ours = {s.place: s for s in (*control.take, *control.feed) if s.constant is not None}
        self._output = output
        self._store = store
        self._found = store.load(output) if store is not None and self._steps else {}
        self._put_back: dict[str, float] = {}  # By the last release, which a slow device may not show yet.

    def note(self, read: Read | None) -> None:
        """Before control is taken. On a retake, a mode that is not ours is the owner's newer choice."""
        readings = {s.place: _try_reading(read, s) for s in self._steps if self._is_open(s)}
        known = {place: value for place, value in readings.items() if value is not None}
        # A step's default says that our own value there is no owner's choice, but a dead process's.
        modes = [s.place for s in self._steps if s.default is not None and s.place in self._ours]
        left_over = {place for place in modes if place in known and self._is_ours(place, known[place])}
        if self._found:
            found = self._found | {p: value for p, value in known.items() if not self._is_ours(p, value)}
        else:
            self.was_left_alone = not left_over and any(place in known for place in modes)
            if left_over:  # Then so are the setpoint's own registers.
                left_over |= {s.place for s in self._steps if s.default is not None} - self._ours.keys()
            found = {place: value for place, value in known.items() if place not in left_over}
            defaults = {s.place: s.default for s in self._steps if s.default is not None}
            found = defaults | self._put_back | found
        self._keep(found)

    def note_once(self, read: Read | None) -> None:
        """Before a release, whose zero may overwrite a setting. What is already noted costs no request."""
        if not self._found:
            self.note(read)

    def value_for(self, step: Step, read: Read | None) -> float | None:
        """None where there is nothing to put back. A mode that someone else has set meanwhile stays."""
        if step.place in self._ours and self.was_left_alone:
            return None
        if step.place in self._ours and step.place in self._found:
            reading = _try_reading(read, step)
            if reading and not self._is_ours(step.place, reading):  # Zero is what write-only registers show.
                return reading
        return self._found.get(step.place)

    def note_taken(self) -> None:
        self.was_left_alone = False

    def forget(self) -> None:
        self._put_back = self._found
        self._keep({})

    def _is_open(self, step: Step) -> bool:
        return not self._found or (step.place in self._ours and step.default is not None)

    def _is_ours(self, place: str, reading: float) -> bool:
        return self._ours[place].is_held_by(reading)

    def _keep(self, found: dict[str, float]) -> None:
        if self._store is not None and found != self._found:
            self._store.save(self._output, found)
        self._found = found


def _try_reading(read: Read | None, step: Step) -> float | None:
    try:
        return read(step) if read else None
    except BusyError:
        raise
    except (RefusedError, NoValueError):
        return None
