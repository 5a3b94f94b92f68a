"""What a pulse proves of signs, scale and delay, and whether a release worked."""

from statistics import median

from msgspec import Struct

Trace = list[tuple[float, float]]  # Seconds since the phase began, and kW.
_RIGHT = (0.8, 1.25)  # Of the pulse. A reading on the DC side differs by the inverter's losses.
_NONE = 0.2
_NOISY = 0.5  # A load that moves by this share of the pulse hides it.


class Phase(Struct):
    setpoint_kw: float | None  # None after the release.
    grid_kw: Trace
    battery_kw: Trace
    runs_away: bool = False

    def largest_move_kw(self, rest: "Phase") -> float:
        pairs = ((self.grid_kw, rest.grid_kw), (self.battery_kw, rest.battery_kw))
        return max(
            (abs(now[-1][1] - _level_kw(before)) for now, before in pairs if now and before), default=0.0
        )


class PulseResult(Struct, frozen=True):
    """A gain is the move that a reading showed over the move that was asked for, and should be 1."""

    setpoint_kw: float
    ok: bool
    runs_away: bool
    battery_gain: float | None
    grid_gain: float | None
    battery_delay_s: float | None  # Until half of the move had shown.
    grid_delay_s: float | None
    findings: list[str]


def judge_pulse(rest: Phase, pulse: Phase, meter_delay_s: float) -> PulseResult:
    asked_kw = pulse.setpoint_kw or 0.0
    battery_gain, battery_delay_s = _response(rest.battery_kw, pulse.battery_kw, asked_kw, pulse.runs_away)
    grid_gain, grid_delay_s = _response(rest.grid_kw, pulse.grid_kw, -asked_kw, pulse.runs_away)
    noise_kw = max(_spread_kw(rest.grid_kw), 0.0 if pulse.runs_away else _spread_kw(pulse.grid_kw))
    if grid_gain is None:
        cause: str | None = "The meter gave too few samples. Raise --pulse-s."
    elif noise_kw > _NOISY * abs(asked_kw):
        cause = "The site's own power moved too much to judge. Try at a quieter time, or raise --pulse-kw."
    else:
        cause = _cause(battery_gain, grid_gain)
    findings = [cause] if cause else []
    if (
        not cause
        and grid_delay_s is not None
        and (lag_s := grid_delay_s - (battery_delay_s or 0)) > meter_delay_s
    ):
        findings.append(f"The meter lags by {lag_s:.1f} s. Set [control] meter_delay_s above that.")
    return PulseResult(
        asked_kw,
        cause is None,
        pulse.runs_away,
        battery_gain,
        grid_gain,
        battery_delay_s,
        grid_delay_s,
        findings,
    )


def judge_release(
    is_accepted: bool, modes_left_set: list[str], pulse: Phase | None, after: Phase
) -> list[str]:
    """The doubts. A released battery may do anything of its own, but is unlikely to hold the very pulse."""
    doubts = [] if is_accepted else ["The device did not accept the release. Check its mode by hand."]
    doubts += [f"After the release, {place} still holds the remote mode." for place in modes_left_set]
    if pulse and pulse.battery_kw and after.battery_kw:
        held_kw, least_kw = _level_kw(pulse.battery_kw), _NONE * abs(pulse.setpoint_kw or 0)
        if abs(held_kw) > least_kw and all(abs(kw - held_kw) < least_kw for _, kw in after.battery_kw):
            doubts.append("After the release, the battery still ran at the pulse's power.")
    return doubts


def _cause(battery_gain: float | None, grid_gain: float) -> str | None:
    """Two readings that agree with each other blame the setpoint. Otherwise the one that is off is blamed."""
    if battery_gain is None or abs(battery_gain - grid_gain) <= _NONE * max(abs(grid_gain), 1):
        if abs(grid_gain) < _NONE:
            return "Nothing moved. Check that remote control is allowed, or raise --pulse-s to let it wake."
        return _wrong("setpoint_kw" if battery_gain is not None else "setpoint_kw or grid_kw", grid_gain)
    if abs(grid_gain) < _NONE:
        return (
            "The meter did not show the battery's move. Check its scale, and that the battery is behind it."
        )
    causes = (_wrong("grid_kw", grid_gain), _wrong("battery_kw", battery_gain))
    return " ".join(filter(None, causes)) or None


def _wrong(name: str, gain: float) -> str | None:
    if _RIGHT[0] <= gain <= _RIGHT[1]:
        return None
    if _RIGHT[0] <= -gain <= _RIGHT[1]:
        return f"The sign of {name} is wrong. Negate its scale."
    return f"The scale of {name} is likely wrong: the move was {gain:.3g} times the pulse."


def _response(
    before: Trace, during: Trace, asked_kw: float, was_cut: bool
) -> tuple[float | None, float | None]:
    if not before or not during:
        return None, None
    start_kw = _level_kw(before)
    move_kw = (during[-1][1] if was_cut else _level_kw(during)) - start_kw
    if abs(move_kw) < _NONE * abs(asked_kw):
        return round(move_kw / asked_kw, 3) + 0.0, None
    return round(move_kw / asked_kw, 3), next(at_s for at_s, kw in during if (kw - start_kw) / move_kw >= 0.5)


def _settled_kw(trace: Trace) -> list[float]:
    """The last third, when the battery has had time to follow."""
    return [kw for _, kw in trace[len(trace) * 2 // 3 :]]


def _level_kw(trace: Trace) -> float:
    return median(_settled_kw(trace))


def _spread_kw(trace: Trace) -> float:
    return max(_settled_kw(trace), default=0.0) - min(_settled_kw(trace), default=0.0)
