"""What goes wrong in the soak, and when."""

import random
from enum import StrEnum
from typing import NamedTuple

from benchmarks.soak_site import SAMPLE_S
from firmware_bridge._twin.plant import Fault
from gateway._core.time import DAY_S, HOUR_S


class Upset(StrEnum):
    """Beside the twin's own faults."""

    METER_BROKER_KILLED = "meter-broker-killed"
    HOST_BROKER_KILLED = "host-broker-killed"
    HOST_BROKER_HUNG = "host-broker-hung"
    COLLECTOR_KILLED = "collector-killed"
    GATEWAY_KILLED = "gateway-killed"
    GATEWAY_STOPPED = "gateway-stopped"
    CLOCK_WRONG = "clock-wrong"
    DISK_FULL = "disk-full"
    CURTAILED = "curtailed"


Disturbance = Fault | Upset
NO_METER = frozenset({Fault.METER_DEAD, Fault.METER_FROZEN, Fault.METER_GARBAGE, Upset.METER_BROKER_KILLED})
# These tell the gateway something false, which it can find out only from the plant's answer to its moves.
MISLEADING = frozenset({Fault.METER_REVERSED, Fault.READING_FROZEN})
NO_BATTERY = frozenset({Fault.BATTERY_OFFLINE, Fault.BATTERY_RESTART})
NO_GATEWAY = frozenset({Upset.GATEWAY_KILLED, Upset.GATEWAY_STOPPED})
# A restart hides a leak. So these come early, and one gateway and one collector then live to the end.
RESTARTS = NO_GATEWAY | {Upset.COLLECTOR_KILLED}
_LONG = {Upset.HOST_BROKER_KILLED, Upset.HOST_BROKER_HUNG, Upset.DISK_FULL, Upset.CLOCK_WRONG}
_CLOCK_ERRORS_S = (-400 * DAY_S, -DAY_S, -HOUR_S, -300, 300, HOUR_S, DAY_S, 400 * DAY_S)
_DAYS_APART = 4


class Spell(NamedTuple):
    disturbance: Disturbance
    samples: range
    clock_error_s: float


def draw_spells(days: float, seed: int) -> list[Spell]:
    """Each disturbance about every fourth day, and at least once. They overlap freely. The end is calm."""
    chance, samples = random.Random(seed), round(days * DAY_S / SAMPLE_S)
    spells = []
    for disturbance in (*Fault, *Upset):
        last = samples // 3 if disturbance in RESTARTS else samples * 19 // 20
        longest_s = 2 * DAY_S if disturbance in _LONG else HOUR_S if disturbance in RESTARTS else 6 * HOUR_S
        if disturbance is Fault.SOC_ZERO:  # As while a BMS restarts. One that lasts is a recalibration.
            longest_s = 3 * SAMPLE_S
        longest = min(longest_s // SAMPLE_S, samples // 16)
        shortest = 1 if disturbance in RESTARTS or days > _DAYS_APART else max(longest // 2, 1)
        for _ in range(max(round(days / _DAYS_APART), 1)):
            length = chance.randint(shortest, longest)
            first = chance.randint(10, last - length)
            spells.append(Spell(disturbance, range(first, first + length), chance.choice(_CLOCK_ERRORS_S)))
    return spells
