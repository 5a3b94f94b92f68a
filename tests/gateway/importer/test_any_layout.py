"""One meter's import and export read back from every layout, through clock changes and changes of step."""

import os
import random
from datetime import datetime
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import meter_formats
from tests.support.exports import epoch_s, lines, read_text

ROUNDS = int(os.environ.get("GRIDKEEL_FUZZ_ROUNDS", "80"))
ZONE = ZoneInfo("Europe/Brussels")
WORDS = [
    ("Afname", "Injectie", "Dag", "Nacht"),
    ("Bezug", "Einspeisung", "HT", "NT"),
    ("Import", "Export", "T1", "T2"),
]


class Meter:
    """A day from 14:00 UTC, which is midnight for NEM12."""

    def __init__(self, day, step_s, chance):
        self.chance, self.step_s, self.start_s = chance, step_s, epoch_s(f"{day}T14:00")
        self.time_s = range(self.start_s, self.start_s + 86400, step_s)
        self.drawn, self.fed = ([chance.randint(0, 3000) / 1000 for _ in self.time_s] for _ in range(2))
        *self.directions, self.high, self.low = chance.choice(WORDS)
        self.spelling = chance.choice(
            ["%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M%z", "%d/%m/%Y %H:%M:%S", "%d %m %Y %H:%M"]
        )
        self.separator, self.mark = chance.choice([(";", ","), (",", "."), ("\t", ".")])

    def clock(self, time_s):
        return datetime.fromtimestamp(time_s, ZONE).strftime(self.spelling)

    def tariff(self, time_s):
        return self.high if 7 <= datetime.fromtimestamp(time_s, ZONE).hour < 22 else self.low

    def row(self, *cells):
        return self.separator.join(
            f"{c:.4f}".replace(".", self.mark) if isinstance(c, float) else c for c in cells
        )

    def channels(self, *names):
        return self.start_s, self.step_s, dict(zip(names, (self.drawn, self.fed), strict=True))

    def registers_in_rows(self):
        has_ends, by_time, newest_first = (self.chance.random() < 0.5 for _ in range(3))
        series = [*zip(self.directions, (self.drawn, self.fed), strict=True), ("Gas", self.fed[::-1])]
        rows = [
            (t, f"{name} {self.tariff(t)}", v)
            for name, own in series
            for t, v in zip(self.time_s, own, strict=True)
        ]
        rows = sorted(rows, key=lambda row: row[0]) if by_time else rows
        return lines(
            self.row("from", *["to"] * has_ends, "EAN", "Register", "Volume", "Unit"),
            *(
                self.row(
                    self.clock(t), *[self.clock(t + self.step_s)] * has_ends, "54001", label, value, "kWh"
                )
                for t, label, value in rows[:: -1 if newest_first else 1]
            ),
        )

    def tariff_counters(self):
        counters = {
            f"{name} {tariff} kWh": accumulate(
                [v * (self.tariff(t) == tariff) for t, v in zip(self.time_s, own, strict=True)],
                initial=5000.0,
            )
            for name, own in zip(self.directions, (self.drawn, self.fed), strict=True)
            for tariff in (self.high, self.low)
        }
        clocks = map(self.clock, [*self.time_s, self.time_s.stop])
        return lines(self.row("time", *counters), *map(self.row, clocks, *counters.values()))

    def blocks_with_totals(self):
        rows = []
        for name, own in zip(self.directions, (self.drawn, self.fed), strict=True):
            block = [
                self.row(self.clock(t), self.clock(t + self.step_s), v)
                for t, v in zip(self.time_s, own, strict=True)
            ]
            total = self.row(self.clock(self.start_s), self.clock(self.time_s.stop), sum(own))
            rows += [
                self.row("from", "to", f"{name} (kWh)"),
                *self.chance.choice([[total, *block], [*block, total]]),
            ]
        return lines(*rows)

    def ends_beside_a_counter(self):
        counter = list(accumulate(self.drawn, initial=900.0))[1:]
        clocks = [self.clock(time_s + self.step_s) for time_s in self.time_s]
        header = self.row("time", "Zählerstand kWh", *(f"{name} kWh" for name in self.directions))
        return lines(header, *map(self.row, clocks, counter, self.drawn, self.fed))

    def mscons(self):
        return meter_formats.mscons(*self.channels("1-1:1.29.0", "1-1:2.29.0"), ZONE)

    def nem12(self):
        return meter_formats.nem12(*self.channels("E1", "B1"))

    def green_button(self):
        return meter_formats.green_button(*self.channels(1, 19))

    def nested_json(self):
        return meter_formats.nested_json(*self.channels("Purchased", "FeedIn"))


LAYOUTS = [
    Meter.registers_in_rows, Meter.tariff_counters, Meter.blocks_with_totals, Meter.ends_beside_a_counter,
    Meter.mscons, Meter.nem12, Meter.green_button, Meter.nested_json,
]  # fmt: skip


@settings(max_examples=ROUNDS)
@given(
    layout=st.sampled_from(LAYOUTS),
    day=st.sampled_from(["2024-03-30", "2024-10-26", "2023-12-31"]),
    step_s=st.sampled_from([900, 1800, 3600]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    seed=st.integers(0, 2**32),
)
def test_a_meter_reads_back(tmp_path_factory, layout, day, step_s, encoding, seed):
    meter = Meter(day, step_s, random.Random(seed))
    told = {} if layout is Meter.nem12 else {"timezone": ZONE.key}

    table = read_text(tmp_path_factory.getbasetemp(), layout(meter), encoding=encoding, **told)

    assert table.time_s.tolist() == list(meter.time_s)
    assert set(table.duration_s) == {step_s}
    assert table["residual_kw"] * step_s / 3600 == pytest.approx(
        np.subtract(meter.drawn, meter.fed), abs=1e-6
    )


@settings(max_examples=ROUNDS // 2)
@given(hours=st.integers(3, 200), states=st.integers(20, 400), seed=st.integers(0, 2**32))
def test_a_counter_keeps_its_energy_whichever_step_has_more_rows(tmp_path_factory, hours, states, seed):
    chance = random.Random(seed)
    steps_s = [3600] * hours + chance.sample([10, 10, 10, 11, 20, 31, 80] * (states // 7), states // 7 * 7)
    time_s = list(accumulate(steps_s, initial=epoch_s("2024-01-13")))
    text = lines("time,Meter reading kWh", *(f"{t},{(t - time_s[0]) / 1000:.4f}" for t in time_s))

    table = read_text(tmp_path_factory.getbasetemp(), text)

    assert table.duration_s.tolist() == steps_s
    assert table["residual_kw"] == pytest.approx(3.6)


@settings(max_examples=ROUNDS // 2)
@given(step_s=st.sampled_from([600, 900, 1800]), at_end=st.booleans(), seed=st.integers(0, 2**32))
def test_missing_rows_never_stretch_their_neighbours(tmp_path_factory, step_s, at_end, seed):
    kept = np.delete(np.arange(48), random.Random(seed).sample([*range(1, 7), *range(41, 47)], 5))
    time_s = epoch_s("2024-01-13") + step_s * kept
    text = lines("time,kW", *(f"{t + step_s * at_end},1" for t in time_s))

    table = read_text(tmp_path_factory.getbasetemp(), text, stamp="end" if at_end else "start")

    assert (table.time_s.tolist(), set(table.duration_s)) == (time_s.tolist(), {step_s})
