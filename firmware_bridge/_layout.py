"""A site's links, points and devices, resolved into one table of points."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from msgspec import Struct, field
from msgspec.structs import replace

from firmware_bridge._errors import BridgeError
from firmware_bridge._profile import Profile, check_profile_name, load_profile
from firmware_bridge._settings import (
    BATTERY_POINTS,
    GENERATION_LIMIT,
    OUTPUTS,
    SETPOINT,
    SIGNALS,
    UNITS,
    Control,
    Device,
    Link,
    Point,
    Step,
    owner_of,
    point_name,
    quantity,
    several,
)
from firmware_bridge._url import Broker, ModbusRtu

Bounds = Mapping[str, tuple[float, float]]
_P = TypeVar("_P", bound=Point)


class Layout(Struct, frozen=True, kw_only=True):
    """Every point names its link, and every Modbus point its unit."""

    links: dict[str, Link]
    points: dict[str, Point]
    controls: dict[str, Control] = field(default_factory=dict)  # By output, where a profile has one.
    folder: Path = Path()  # Where relative paths start.

    @property
    def control(self) -> Control:
        """That of a site's only battery."""
        return self.controls.get(SETPOINT, Control())

    @property
    def outputs(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if quantity(name) in OUTPUTS}

    def measured_on(self, link: str) -> dict[str, Point]:
        outputs = self.outputs
        return {n: point for n, point in self.points.items() if point.link == link and n not in outputs}

    def written_for(self, output: str) -> tuple[Point, ...]:
        """The output's point, and every step of its control."""
        control = self.controls.get(output, Control())
        return self.points[output], *control.take, *control.feed, *control.release

    def setpoint_on(self, link: str) -> Point | None:
        setpoint = self.points.get(SETPOINT)
        return setpoint if setpoint and setpoint.link == link else None


def check_wiring(links: dict[str, Link], points: dict[str, Point], devices: dict[str, Device]) -> None:
    """Raise BridgeError for whatever is wrong without opening a profile."""
    for name, point in points.items():
        _check_point(f"[points] {name}", name, point, links)
    for name, device in devices.items():
        _link_of(f"[devices.{name}]", device.link, links)
        check_profile_name(device.profile)
    ports = [link.address.device for link in links.values() if isinstance(link.address, ModbusRtu)]
    if len(ports) != len(set(ports)):
        raise BridgeError("two [links] share a serial port. Keep one, and give each point or device its unit")


def lay_out(
    links: dict[str, Link],
    points: dict[str, Point],
    devices: dict[str, Device],
    folder: Path,
    bounds: Bounds,
    generation_fallback_kw: float = 0.0,
) -> Layout:
    """Expand the devices' profiles. A point of the site's own replaces a profile's."""
    links, found, controls = dict(links), dict[str, Point](), dict[str, Control]()
    for device_name, device in devices.items():
        where, profile = f"[devices.{device_name}]", load_profile(device.profile, folder)
        link = links[device.link]
        links[device.link] = replace(link, max_registers=min(link.max_registers, profile.max_registers))
        for offered in _chosen_points(where, device, profile):
            name = point_name(device.battery if offered in BATTERY_POINTS else None, offered)
            if name in found and name not in points:
                raise BridgeError(
                    f"{where}: another device gives {name} too. List what each gives in `points`"
                )
            found[name] = _placed(profile.points[offered], device.link, device.unit, links)
            _check_point(f"{where} {name}", name, found[name], links)
            if offered in (SETPOINT, GENERATION_LIMIT):
                control = profile.control if offered == SETPOINT else profile.generation_control
                controls[name] = _placed_control(where, control, device, links)
                if name in points and points[name].link != device.link:
                    raise BridgeError(f"[points] {name} must be on the link of {where}, which takes control")
    found |= {name: _placed(point, point.link, None, links) for name, point in points.items()}
    if (limit := found.get(GENERATION_LIMIT)) and limit.fallback is None:
        found[GENERATION_LIMIT] = replace(limit, fallback=generation_fallback_kw)
    in_order = sorted(found, key=lambda name: (owner_of(name), list(UNITS).index(quantity(name))))
    bounded = {name: _bounded(found[name], bounds.get(name)) for name in in_order}
    used = {point.link for point in found.values()}
    links = {name: link for name, link in links.items() if name in used}
    return Layout(links=links, points=bounded, controls=controls, folder=folder)


def _chosen_points(where: str, device: Device, profile: Profile) -> list[str]:
    if device.points is None:
        return [name for name in profile.points if name not in profile.on_request]
    for name in set(device.points) - profile.points.keys():
        raise BridgeError(f"{where}: {device.profile} has no {name}. It has {', '.join(profile.points)}")
    return list(dict.fromkeys(device.points))


def _placed(point: _P, link: str, unit: int | None, links: dict[str, Link]) -> _P:
    address = links[link].address
    if point.topic or isinstance(address, Broker):
        return replace(point, link=link)
    unit = next(choice for choice in (point.unit, unit, address.unit) if choice is not None)
    return replace(
        point,
        link=link,
        unit=unit,
        percent_of=point.percent_of and _placed(point.percent_of, link, unit, links),
        otherwise=point.otherwise and _placed(point.otherwise, link, unit, links),
    )


def _placed_control(where: str, control: Control, device: Device, links: dict[str, Link]) -> Control:
    def placed(steps: tuple[Step, ...]) -> tuple[Step, ...]:
        steps = tuple(_placed(step, device.link, device.unit, links) for step in steps)
        for step in steps:
            _check_point(f"{where} [control]", SETPOINT, step, links)
        return steps

    return replace(
        control, take=placed(control.take), feed=placed(control.feed), release=placed(control.release)
    )


def _bounded(point: Point, bounds: tuple[float, float] | None) -> Point:
    if bounds is None:
        return point
    low = bounds[0] if point.min is None else point.min
    high = bounds[1] if point.max is None else point.max
    return replace(point, min=low, max=high) if low < high else point


def _link_of(where: str, name: str, links: dict[str, Link]) -> Link:
    if name not in links:
        known = f"Use one of {', '.join(links)}" if links else "Add a [links.NAME] section with a url"
        raise BridgeError(f"{where}: link {name!r} is not defined. {known}")
    return links[name]


def _check_point(where: str, name: str, point: Point, links: dict[str, Link]) -> None:
    kind = quantity(name)
    if kind not in UNITS:
        raise BridgeError(f"{where} is unknown. Use {', '.join(UNITS)}")
    on_mqtt = isinstance(_link_of(where, point.link, links).address, Broker)
    if on_mqtt != bool(point.topic):
        speaks, needs = ("MQTT", "topic") if on_mqtt else ("Modbus", "register")
        raise BridgeError(f"{where}: link {point.link!r} speaks {speaks}, so it needs a {needs}")
    if kind in OUTPUTS and point.table in ("input", "discrete"):
        raise BridgeError(f"{where}: the {point.table} table cannot be written. Use a holding register")
    if kind in OUTPUTS and (point.time_path or len(several(point.path)) > 1):
        raise BridgeError(f"{where}: what is written has one path at most, and no time_path")
    if kind not in OUTPUTS and (point.min_write_s or point.mirror is not None or point.percent_of):
        raise BridgeError(f"{where}: min_write_s, mirror and percent_of are for {', '.join(OUTPUTS)} only")
    if point.when_on is not None and kind not in SIGNALS:
        raise BridgeError(f"{where}: when_on is for {' and '.join(SIGNALS)} only")
    if point.fallback is not None and kind != GENERATION_LIMIT:
        raise BridgeError(f"{where}: fallback is for {GENERATION_LIMIT} only. A battery falls back to 0")
