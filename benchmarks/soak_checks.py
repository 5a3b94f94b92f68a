"""The soak's judges. They go by the plant's truth and by the files, not by what the gateway says."""

import sqlite3
from collections import Counter
from collections.abc import Sequence, Set
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.soak_faults import MISLEADING, NO_BATTERY, NO_GATEWAY, NO_METER, Disturbance, Upset
from benchmarks.soak_machines import Usage
from benchmarks.soak_site import GAIN, SAMPLE_S, WATCHDOG_S
from firmware_bridge._twin.plant import Fault, Plant
from gateway._core.time import HOUR_S, QUARTER_S, format_time
from gateway._site.site import Site
from gateway._store.database import open_to_read
from gateway._store.schema import STREAMS, Stream
from gateway._ui.status import Status

_SOC_TOLERANCE = 0.001
_TOLERANCE_KW = 0.01
_RECOVERY_SAMPLES = 6
_MISLED_SAMPLES = 10
_RETRY_SAMPLES = 7 * HOUR_S // SAMPLE_S  # A meter that was found reversed is tried again within six hours.


class Verdict(NamedTuple):
    name: str
    passed: bool
    figures: str


class Limits:
    """Judges each setpoint that the battery is left with."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._chances: Counter[str] = Counter()  # A check that was never put to the test has not passed.
        self._broken: dict[str, list[str]] = {}
        self._socs = (1.0, 0.0)
        self._powers_kw = (0.0, 0.0)
        self._blind_s = self._longest_blind_s = 0.0
        self._calm_samples = self._seen_samples = 0
        self._most_blind_s = site.control.stale_after_s + WATCHDOG_S + SAMPLE_S
        self._misled_samples = self._since_reversed = 0
        self._still_kw, self._still_since_s = 0.0, 0.0
        self._where = ""

    def observe(self, plant: Plant, disturbances: Set[Disturbance], status: Status | None) -> None:
        """Call it once the gateway has answered a sample, or has had its chance to."""
        battery, setpoint_kw = self._site.battery, plant.setpoint_kw
        is_idle = status is None or status.degradation == "idle"
        self._where = f"{format_time(plant.time_s)} ({', '.join(sorted(disturbances)) or 'no fault'})"
        self._socs = min(self._socs[0], plant.soc), max(self._socs[1], plant.soc)
        self._powers_kw = min(self._powers_kw[0], setpoint_kw), max(self._powers_kw[1], setpoint_kw)
        is_within = -battery.max_charge_kw <= setpoint_kw <= battery.max_discharge_kw
        self.judge("power", is_within, f"{setpoint_kw} kW")
        can_control = not disturbances & (NO_METER | NO_BATTERY | NO_GATEWAY)
        self._blind_s = self._blind_s + SAMPLE_S if plant.battery_kw and not can_control else 0.0
        self._longest_blind_s = max(self._longest_blind_s, self._blind_s)
        if self._blind_s:
            self.judge("blind", self._blind_s <= self._most_blind_s, f"{self._blind_s:g} s")
        may_test_meter = self._may_test_meter(plant, is_idle)
        is_reversed = Fault.METER_REVERSED in disturbances
        self._since_reversed = _RETRY_SAMPLES if is_reversed else max(self._since_reversed - 1, 0)
        awaits_retry = status and status.reason == "meter_reversed" and self._since_reversed
        self._calm_samples = (
            self._calm_samples + 1 if can_control and not (is_reversed or awaits_retry) else 0
        )
        if self._calm_samples >= _RECOVERY_SAMPLES:
            self.judge("recovery", not is_idle or may_test_meter, "still idle")
        self._seen_samples = 0 if disturbances & NO_GATEWAY else self._seen_samples + (self._calm_samples > 1)
        if can_control:
            self._observe_control(plant, disturbances)
            self._observe_soc(plant)

    def _may_test_meter(self, plant: Plant, is_idle: bool) -> bool:
        """Under a constant load a sound meter looks frozen, and the gateway stops once to find out."""
        residual_kw = round((plant.grid_kw or 0.0) + plant.battery_kw, 3)
        is_due = residual_kw == self._still_kw and plant.time_s - self._still_since_s > QUARTER_S
        if is_idle or residual_kw != self._still_kw:
            self._still_kw, self._still_since_s = residual_kw, plant.time_s
        return is_due

    def _observe_soc(self, plant: Plant) -> None:
        battery, setpoint_kw = self._site.battery, GAIN * plant.setpoint_kw
        # It takes two samples to learn how long a setpoint stands, and no time passes between them here.
        ac_kwh = setpoint_kw * (SAMPLE_S if self._seen_samples else 0) / HOUR_S
        if setpoint_kw > 0:
            soc = plant.soc - ac_kwh / battery.discharge_efficiency / battery.capacity_kwh
            self.judge("soc", soc >= battery.min_soc - _SOC_TOLERANCE, f"discharging to {soc:.2%}")
        elif setpoint_kw < 0:
            soc = plant.soc - ac_kwh * battery.charge_efficiency / battery.capacity_kwh
            self.judge("soc", soc <= battery.max_soc + _SOC_TOLERANCE, f"charging to {soc:.2%}")

    def _observe_control(self, plant: Plant, disturbances: Set[Disturbance]) -> None:
        interlock, setpoint_kw = self._site.interlock, GAIN * plant.setpoint_kw
        assert interlock and plant.grid_kw is not None
        export_kw = setpoint_kw - plant.grid_kw - plant.battery_kw
        is_green = setpoint_kw >= 0 or export_kw >= interlock.off_below_export_kw - _TOLERANCE_KW
        if disturbances & MISLEADING:
            # A battery that does not move gives no answer to learn from, and takes nothing from the grid.
            self._misled_samples = 0 if is_green or not plant.battery_kw else self._misled_samples + 1
            self.judge("misled", self._misled_samples <= _MISLED_SAMPLES, f"charging at {-setpoint_kw} kW")
        elif setpoint_kw < 0:
            self.judge(
                "green", is_green, f"charging at {-setpoint_kw} kW leaves {export_kw:.1f} kW of export"
            )
        if Upset.CURTAILED in disturbances:
            self.judge("curtailment", setpoint_kw == 0, f"{setpoint_kw} kW")

    def judge(self, name: str, passed: bool, what: str) -> None:
        self._chances[name] += 1
        if not passed:
            self._broken.setdefault(name, []).append(f"{what} at {self._where}")

    def verdicts(self) -> list[Verdict]:
        figures = {
            "power": f"setpoints from {self._powers_kw[0]:g} to {self._powers_kw[1]:g} kW",
            "soc": f"never driven past its limits; the true one went from {self._socs[0]:.1%} to "
            f"{self._socs[1]:.1%}, time under the watchdog included",
            "green": "charging left the interlock's export",
            "misled": f"behind a false reading, it did so again within {_MISLED_SAMPLES} samples",
            "curtailment": "zero while curtailed",
            "blind": f"at most {self._longest_blind_s:g} s at a stretch, of {self._most_blind_s:g} s allowed",
            "stop": "zero and exit code 0 after SIGTERM",
            "recovery": f"at work within {_RECOVERY_SAMPLES} samples after a fault",
        }
        verdicts = []
        for name, text in figures.items():
            broken, chances = self._broken.get(name, []), self._chances[name]
            words = f"{len(broken)} breaches, such as {'; '.join(broken[:: len(broken) // 3 + 1])}"
            verdicts.append(
                Verdict(name, chances > 0 and not broken, f"{words if broken else text} ({chances} checks)")
            )
        return verdicts


class Rows:
    """Notes each row that is seen committed on the gateway, to look for it on the host in the end."""

    def __init__(self, gateway_db: Path, host_db: Path) -> None:
        self._gateway_db, self._host_db = gateway_db, host_db
        self._seen: dict[Stream, dict[tuple[int, int], int]] = {"steps": {}, "records": {}}
        self._last_seq: dict[Stream, int] = dict.fromkeys(self._seen, 0)

    def note(self) -> None:
        # On a full disk, with no daemon to hold its files open, the database may not open at all.
        with suppress(sqlite3.OperationalError):
            for stream, seen in self._seen.items():
                rows = _read(self._gateway_db, stream, self._last_seq[stream])
                seen.update(rows)
                self._last_seq[stream] = max((seq for (_, seq), _ in rows), default=self._last_seq[stream])

    def verdict(self, answered: int, most_unsaved: int) -> Verdict:
        """`answered` samples each made a step, of which `most_unsaved` came just before an end."""
        lost = twice = 0
        for stream, seen in self._seen.items():
            rows = _read(self._host_db, stream)
            stored = dict(rows)
            lost += sum(stored.get(key) != digest for key, digest in seen.items())
            twice += len(rows) - len(stored)
        quarters = _read(self._gateway_db, "quarters")
        lost += len(set(quarters) - set(_read(self._host_db, "quarters")))
        steps, records = len(self._seen["steps"]), len(self._seen["records"])
        return Verdict(
            "rows",
            not lost and not twice and steps > 0 and answered - steps <= most_unsaved,
            f"of {steps} steps, {len(quarters)} quarter-hours and {records} records committed, {lost} are "
            f"missing or changed on the host and {twice} are there twice; {answered - steps} steps ended "
            f"uncommitted with their process, of {most_unsaved} allowed",
        )


def _read(path: Path, stream: Stream, after_seq: int = 0) -> list[tuple[tuple[int, int], int]]:
    """Each row's identity, and a digest of its values."""
    query = f"SELECT run, seq, {', '.join(STREAMS[stream])} FROM {stream} WHERE seq > ?"
    with closing(open_to_read(path)) as connection:
        return [((row[0], row[1]), hash(row)) for row in connection.execute(query, (after_seq,))]


def flatness(name: str, usages: Sequence[Usage], most_growth_mb: float) -> list[Verdict]:
    """Compare the second and the last fifth of one process's life. The first is for caches to fill."""
    fifth = len(usages) // 5
    early, late = usages[fifth : 2 * fifth], usages[-fifth:]
    before_mb, after_mb = (median(usage.memory_mb for usage in part) for part in (early, late))
    course = " ".join(f"{usage.memory_mb:.1f}" for usage in usages[:: max(len(usages) // 10, 1)])
    memory = f"{before_mb:.2f} to {after_mb:.2f} MB, where {most_growth_mb:g} more is allowed ({course})"
    verdicts = [Verdict(f"{name} memory", after_mb - before_mb <= most_growth_mb, memory)]
    for field in ("files", "threads"):
        # A link that is down holds fewer, and a planner or a page for a moment more.
        most_before = max(getattr(usage, field) for usage in early)
        least_after = min(getattr(usage, field) for usage in late)
        before, after = (median(getattr(usage, field) for usage in part) for part in (early, late))
        is_flat = least_after <= most_before and after - before <= (4 if field == "files" else 1)
        verdicts.append(Verdict(f"{name} {field}", is_flat, f"{before:g} to {after:g}"))
    return verdicts
