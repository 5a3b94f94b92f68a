"""The result of an active check, for its owner to share. Only chosen fields go into it."""

import re

import msgspec

from firmware_bridge._layout import Layout
from firmware_bridge._settings import quantity
from gateway import __version__
from gateway._commission.point_scan import PointScan
from gateway._commission.pulse import BatteryTest

REPORT_FORMAT = 1
# What a device answered, without the host or file that a whole message may name.
_REFUSAL = re.compile(r"unit \d+ refused [\w -]+ \([\w ]+\)|HTTP \d{3}")


def device_report(layout: Layout, scan: PointScan, tests: list[BatteryTest]) -> bytes:
    """It holds no address, login, topic, path or name of the site's."""
    report = {
        "version": REPORT_FORMAT,
        "gridkeel": __version__,
        "devices": [
            {
                "profile": "own" if device.profile.endswith(".toml") else device.profile,
                "protocol": layout.links[layout.devices[device.name].link].address.protocol,
                "identity": None if device.profile.endswith(".toml") else device.evidence,
            }
            for device in scan.devices
        ],
        "readings": [{"point": quantity(point.name), "value": point.value} for point in scan.points],
        "batteries": [
            {
                "ok": test.ok,
                "released": test.released,
                "refusal": (found := _REFUSAL.search(test.write_problem or "")) and found[0],
                "pulses": test.pulses,
                "phases": test.phases,
            }
            for test in tests
        ],
    }
    return msgspec.json.format(msgspec.json.encode(report)) + b"\n"
