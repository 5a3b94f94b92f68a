"""The [pv] and [load] sections: what a site's first forecasts rest on, before anything is measured."""

from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import force_setattr

from gateway._site.section import NonNegative, Positive, Section

Tilt = Annotated[float, Meta(ge=0, le=90)]
Azimuth = Annotated[float, Meta(ge=0, le=360)]  # By the compass: 90 is east, 180 south.
_USUAL_TILT_DEG = 30.0


class PvArray(Section, frozen=True, kw_only=True):
    """Modules that face one way."""

    peak_kw: Positive
    tilt_deg: Tilt = _USUAL_TILT_DEG
    azimuth_deg: Azimuth | None = None  # None: toward the equator.


class Pv(Section, frozen=True, kw_only=True):
    """One array, given by its keys, or several as `[[pv.arrays]]`. `peak_kw` is always the whole plant's."""

    peak_kw: NonNegative = 0.0
    tilt_deg: Tilt | None = None
    azimuth_deg: Azimuth | None = None
    inverter_kw: Positive | None = None  # The most AC power of all arrays together.
    arrays: Annotated[tuple[PvArray, ...], Meta(max_length=50)] = ()

    def __post_init__(self) -> None:
        if not self.arrays:
            if not self.peak_kw:
                raise ValueError("give peak_kw above 0, or a [[pv.arrays]] table for each array")
            return
        if self.tilt_deg is not None or self.azimuth_deg is not None:
            raise ValueError("with [[pv.arrays]], tilt_deg and azimuth_deg belong in each array. Move them")
        total_kw = sum(array.peak_kw for array in self.arrays)
        if self.peak_kw and abs(self.peak_kw - total_kw) > 0.01 * total_kw:
            raise ValueError(
                f"peak_kw is {self.peak_kw:g}, but [[pv.arrays]] add up to {total_kw:g}. Leave peak_kw out"
            )
        force_setattr(self, "peak_kw", total_kw)

    @property
    def all_arrays(self) -> tuple[PvArray, ...]:
        tilt_deg = _USUAL_TILT_DEG if self.tilt_deg is None else self.tilt_deg
        return self.arrays or (
            PvArray(peak_kw=self.peak_kw, tilt_deg=tilt_deg, azimuth_deg=self.azimuth_deg),
        )


class Load(Section, frozen=True, kw_only=True):
    """The site's consumption, as far as its owner knows it. Measurements take over within days."""

    kwh_per_year: Positive | None = None
    shape: Literal["home", "business", "flat"] = "home"
