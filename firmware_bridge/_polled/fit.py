"""Whether a profile fits the device that answers. It only reads."""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from firmware_bridge._errors import BusyError, LinkError, NoValueError, RefusedError
from firmware_bridge._layout import PlacedDevice
from firmware_bridge._sequences import Identity
from firmware_bridge._settings import Point


class Fit(Struct, frozen=True):
    verdict: Literal["confirmed", "unknown", "mismatch"]
    evidence: str  # What the device showed, or why that is no fit.


def check_fit(
    device: PlacedDevice, read_identity: Callable[[Identity], str], read: Callable[[Point], float]
) -> Fit:
    """Raises LinkError or BusyError where the device cannot be judged yet."""
    confirmed = []
    for identity in device.identity:
        shown = _shown(identity, device, read_identity, read)
        fits = identity.fits(shown)
        if fits is False:
            return _mismatch(device, f"its {identity.what} is {shown!r}. {identity.remedy}")
        if fits:
            confirmed.append(f"its {identity.what} is {shown!r}")
    if confirmed:
        return Fit("confirmed", " and ".join(confirmed))
    if device.is_written and (refusal := _refusal_of_all(device.readings, read)):
        return _mismatch(device, f"it has none of its readings: {refusal}")
    return Fit("unknown", "it gives no identity that the profile knows")


def _mismatch(device: PlacedDevice, cause: str) -> Fit:
    return Fit("mismatch", f"the profile {device.profile} does not fit this device, as {cause}")


def _shown(
    identity: Identity,
    device: PlacedDevice,
    read_identity: Callable[[Identity], str],
    read: Callable[[Point], float],
) -> str:
    # Some devices ignore a request for what they lack. That is a blank, if the device answers otherwise.
    for is_last_try in (False, True):
        try:
            return read_identity(identity)
        except BusyError:
            raise
        except (RefusedError, NoValueError):
            break
        except LinkError:
            if not device.readings:
                raise
            if not is_last_try:
                _refusal_of_all(device.readings[:1], read)
    return ""


def _refusal_of_all(points: tuple[Point, ...], read: Callable[[Point], float]) -> RefusedError | None:
    refusal = None
    for point in points:
        try:
            read(point)
        except BusyError:
            raise
        except RefusedError as error:
            refusal = refusal or error
            continue
        except NoValueError:
            pass
        return None
    return refusal
