"""What a profile says beyond its points: how to know its device, and how to control an output."""

import math
from fnmatch import fnmatchcase
from typing import Annotated, Literal

from msgspec import Meta

from firmware_bridge._settings import Number, Point, Seconds, Settings, Text, several


class Step(Point, frozen=True, kw_only=True):
    """One write of a control sequence. Its value is a number, a point to copy, or one of these words.

    "count": a heartbeat that rises by one each time.
    "setpoint": what the output was last written.
    "fallback": the output's safe value, for a device that can hold it ready for when its timer runs out.
    "found": what stood there before control was taken, or `default` where that is not known.
    """

    value: Number | Literal["count", "setpoint", "fallback", "found"] | Point
    default: Number | None = None
    optional: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.default is not None and self.value != "found":
            raise ValueError('default goes with value = "found" only')

    @property
    def constant(self) -> float | None:
        return self.value if isinstance(self.value, int | float) else None

    def is_held_by(self, reading: float) -> bool:
        """Whether a reading of its place shows its constant, but for rounding."""
        return self.constant is not None and math.isclose(reading, self.constant, rel_tol=1e-6)


class Control(Settings, frozen=True, kw_only=True):
    """How to take control of an output, keep it and give it back."""

    take: tuple[Step, ...] = ()
    feed: tuple[Step, ...] = ()
    feed_every_s: Seconds = 1.0
    release: tuple[Step, ...] = ()
    watchdog_s: Seconds | None = None  # After this long without a write, the device stops by itself.
    repeat_s: Seconds | None = None  # An unchanged setpoint is written this often, and not at each step.
    bypass: tuple[Point, ...] = ()  # Their sum is the power that the setpoint steers besides the battery's.
    learns_bypass: bool = False  # What those readings miss is learned from the battery's power.

    def __post_init__(self) -> None:
        if any(step.value == "found" for step in (*self.take, *self.feed)):
            raise ValueError('value = "found" is for the steps of release only')
        if self.repeat_s and self.watchdog_s and self.repeat_s >= self.watchdog_s:
            raise ValueError("repeat_s must be under watchdog_s, or the watchdog fires")

    @property
    def steps(self) -> tuple[Step, ...]:
        return *self.take, *self.feed, *self.release


class Identity(Point, frozen=True, kw_only=True):
    """A name or code that tells a device from others. Patterns have * and ?, and ignore case."""

    what: Text  # As in "model name".
    text_registers: Annotated[int, Meta(ge=1, le=32)] | None = None  # None for a number.
    like: Text | tuple[Text, ...] = ()  # With `min` and `max`: what the profile's devices show.
    unlike: Text | tuple[Text, ...] = ()  # What only other devices show.
    exhaustive: bool = True  # If not, a value that is neither proves nothing.
    remedy: Text = "Check the address and unit, or try `gridkeel discover`"

    def fits(self, shown: str) -> bool | None:
        """None where `shown` proves nothing."""
        if not shown:
            return None
        if _matches(shown, self.unlike):
            return False
        if self.min is not None and self.max is not None and shown.removeprefix("-").isdecimal():
            if self.min <= int(shown) <= self.max:
                return True
        elif _matches(shown, self.like):
            return True
        return False if self.exhaustive and (self.like or self.min is not None) else None


def _matches(text: str, patterns: str | tuple[str, ...]) -> bool:
    return any(fnmatchcase(text.lower(), pattern.lower()) for pattern in several(patterns))
