"""A site's links, points and devices, resolved into one table of points."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from msgspec import Struct, field
from msgspec.structs import replace

from firmware_bridge._errors import BridgeError
from firmware_bridge._profile import Profile, check_profile_name, load_profile
from firmware_bridge._sequences import Control, Identity, Step
from firmware_bridge._settings import (
    ADDRESS_KEYS,
    BATTERY_POINTS,
    GENERATION_LIMIT,
    OUTPUTS,
    SETPOINT,
    SIGNALS,
    UNITS,
    Device,
    Link,
    Pace,
    Point,
    owner_of,
    point_name,
    quantity,
    several,
)
from firmware_bridge._url import ModbusRtu, ModbusTcp, P1Port

Bounds = Mapping[str, tuple[float, float]]
_OUTPUT_KEYS = ("min_write_s", "min_change_kw", "mirror", "percent_of", "block", "body")
_P = TypeVar("_P", bound=Point)


class PlacedDevice(Struct, frozen=True, kw_only=True):
    """What it takes to check that a profile fits, and the points that wait for that."""

    profile: str
    link: str
    unit: int
    identity: tuple[Identity, ...]
    names: tuple[str, ...]
    readings: tuple[Point, ...]

    @property
    def is_written(self) -> bool:
        return any(quantity(name) in OUTPUTS for name in self.names)


class Layout(Struct, frozen=True, kw_only=True):
    """Every point names its link, and every Modbus point its unit."""

    links: dict[str, Link]
    points: dict[str, Point]
    controls: dict[str, Control] = field(default_factory=dict)  # By output, where a profile has one.
    devices: dict[str, PlacedDevice] = field(default_factory=dict)
    folder: Path = Path()  # Where relative paths start.

    @property
    def outputs(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if quantity(name) in OUTPUTS}

    def measured_on(self, link: str) -> dict[str, Point]:
        outputs = self.outputs
        return {n: point for n, point in self.points.items() if point.link == link and n not in outputs}

    def control_of(self, output: str) -> Control:
        return self.controls.get(output, Control())

    def outputs_on(self, link: str) -> dict[str, Point]:
        return {name: point for name, point in self.outputs.items() if point.link == link}


def check_wiring(links: dict[str, Link], points: dict[str, Point], devices: dict[str, Device]) -> None:
    """Raise BridgeError for whatever is wrong without opening a profile."""
    for name, point in points.items():
        _check_point(f"[points] {name}", name, point, links)
    for name, device in devices.items():
        _link_of(f"[devices.{name}]", device.link, links)
        check_profile_name(device.profile)
    ports = [link.address.device for link in links.values() if isinstance(link.address, ModbusRtu | P1Port)]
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
    profiles = {name: load_profile(device.profile, folder) for name, device in devices.items()}
    links = {
        name: _paced(link, [profiles[n] for n, device in devices.items() if device.link == name])
        for name, link in links.items()
    }
    found, controls, placed_devices = dict[str, Point](), dict[str, Control](), dict[str, PlacedDevice]()
    for device_name, chosen in _chosen_points(devices, profiles, points).items():
        where, device, profile = f"[devices.{device_name}]", devices[device_name], profiles[device_name]
        placer = _Placer(device.link, links[device.link], device.unit, profile)
        for name, offered in chosen.items():
            found[name] = placer.place(profile.points[offered])
            _check_point(f"{where} {name}", name, found[name], links)
            if offered in (SETPOINT, GENERATION_LIMIT):
                control = profile.control if offered == SETPOINT else profile.generation_control
                controls[name] = placer.place_control(control)
                _check_control(f"{where} [control]", controls[name], links)
                if name in points and points[name].link != device.link:
                    raise BridgeError(f"[points] {name} must be on the link of {where}, which takes control")
        own = {name: found[name] for name in chosen if name not in points or name in controls}
        placed_devices[device_name] = placer.place_device(device, own)
        for identity in placed_devices[device_name].identity:
            _check_protocol(f"{where} [[identity]]", identity, links)
    found |= {name: _Placer(point.link, links[point.link]).place(point) for name, point in points.items()}
    if (limit := found.get(GENERATION_LIMIT)) and limit.fallback is None:
        found[GENERATION_LIMIT] = replace(limit, fallback=generation_fallback_kw)
    in_order = sorted(found, key=lambda name: (owner_of(name), list(UNITS).index(quantity(name))))
    bounded = {name: _bounded(found[name], bounds.get(name)) for name in in_order}
    used = {point.link for point in found.values()}
    links = {name: link for name, link in links.items() if name in used}
    return Layout(links=links, points=bounded, controls=controls, devices=placed_devices, folder=folder)


def place_profile(
    name: str, profile: Profile, link: Link, unit: int | None
) -> tuple[PlacedDevice, dict[str, Point]]:
    """A profile with all its readings, on a link of no site."""
    placer = _Placer("", link, unit, profile)
    points = {n: placer.place(point) for n, point in profile.points.items() if n not in OUTPUTS}
    return placer.place_device(Device(profile=name, link=""), points), points


def _paced(link: Link, profiles: list[Profile]) -> Link:
    """Where the link does not say, its slowest device sets the pace."""
    keys = {
        key: max(filter(None, (getattr(profile.pace, key) for profile in profiles)), default=None)
        for key in Pace.__struct_fields__
        if getattr(link, key) is None
    }
    headers = filter(None, (link.token_header, *(profile.token_header for profile in profiles)))
    max_registers = min([link.max_registers, *(profile.max_registers for profile in profiles)])
    return replace(link, **keys, token_header=next(headers, None), max_registers=max_registers)


def _chosen_points(
    devices: dict[str, Device], profiles: dict[str, Profile], own: dict[str, Point]
) -> dict[str, dict[str, str]]:
    """By device: the site's name for each point that it gives, and the profile's."""
    chosen: dict[str, dict[str, str]] = {name: {} for name in devices}
    wishes = []
    for device_name, device in devices.items():
        profile = profiles[device_name]
        for name in set(device.points or ()) - profile.points.keys():
            raise BridgeError(
                f"[devices.{device_name}]: {device.profile} has no {name}. It has {', '.join(profile.points)}"
            )
        usual = [name for name in profile.points if name not in profile.on_request]
        for offered in dict.fromkeys(usual if device.points is None else device.points):
            wishes.append((device.points is None and offered in profile.unless_wired, device_name, offered))
    for gives_way, device_name, offered in sorted(wishes, key=lambda wish: wish[0]):
        name = point_name(devices[device_name].battery if offered in BATTERY_POINTS else None, offered)
        if name not in own and any(name in given for given in chosen.values()):
            if gives_way:
                continue
            raise BridgeError(
                f"[devices.{device_name}]: another device gives {name} too. List what each gives in `points`"
            )
        chosen[device_name][name] = offered
    return chosen


class _Placer:
    """Puts points on a link. A point's unit goes first, then the device's, the URL's and the profile's."""

    def __init__(
        self, link_name: str, link: Link, unit: int | None = None, profile: Profile | None = None
    ) -> None:
        self._link_name = link_name
        self._profile = profile
        if unit is None and isinstance(address := link.address, ModbusTcp | ModbusRtu):
            unit = address.unit if address.names_unit or not profile or profile.unit is None else profile.unit
        self._unit = unit

    def place(self, point: _P, unit: int | None = None) -> _P:
        if point.protocol != "Modbus":
            return replace(
                point, link=self._link_name, otherwise=point.otherwise and self.place(point.otherwise)
            )
        unit = next((choice for choice in (point.unit, unit, self._unit) if choice is not None), None)
        # A profile's stand-in for an address may lie on another unit; one for a model cannot.
        stand_in_unit = unit if several(point.model) or not self._profile else None
        return replace(
            point,
            link=self._link_name,
            unit=unit,
            write_function=point.write_function or (self._profile.write_function if self._profile else None),
            percent_of=point.percent_of and self.place(point.percent_of, unit),
            otherwise=point.otherwise and self.place(point.otherwise, stand_in_unit),
        )

    def place_control(self, control: Control) -> Control:
        def placed(steps: tuple[Step, ...]) -> tuple[Step, ...]:
            copies = (
                replace(s, value=self.place(s.value)) if isinstance(s.value, Point) else s for s in steps
            )
            return tuple(map(self.place, copies))

        return replace(
            control,
            take=placed(control.take),
            feed=placed(control.feed),
            release=placed(control.release),
            bypass=tuple(map(self.place, control.bypass)),
        )

    def place_device(self, device: Device, points: dict[str, Point]) -> PlacedDevice:
        identity = self._profile.identity if self._profile and device.check_identity else ()
        return PlacedDevice(
            profile=device.profile,
            link=self._link_name,
            unit=self._unit or 0,
            identity=tuple(map(self.place, identity)),
            names=tuple(points),
            readings=tuple(point for name, point in points.items() if quantity(name) not in OUTPUTS),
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


def _check_protocol(where: str, point: Point, links: dict[str, Link]) -> None:
    speaks = _link_of(where, point.link, links).address.protocol
    part: Point | None = point
    while part:
        if part.protocol != speaks:
            raise BridgeError(
                f"{where}: link {point.link!r} speaks {speaks}, so it needs a {ADDRESS_KEYS[speaks]}"
            )
        part = part.otherwise


def _check_writable(where: str, point: Point) -> None:
    if point.protocol == "P1":
        raise BridgeError(f"{where}: a P1 port cannot be written")
    if point.table in ("input", "discrete"):
        raise BridgeError(f"{where}: the {point.table} table cannot be written. Use a holding register")
    if point.time_path or point.minus_path or len(several(point.path)) > 1:
        raise BridgeError(f"{where}: what is written has one path at most, and no time_path")
    if point.minus_topic:
        raise BridgeError(
            f"{where}: minus_topic cannot be written, as the broker's will could not zero both topics"
        )
    if point.negative_when:
        raise BridgeError(f"{where}: negative_when is for readings. Use direction")
    if point.direction and (point.scale < 0 or point.offset):
        raise BridgeError(f"{where}: with a direction, scale is positive and there is no offset")
    if point.body and "{value}" not in point.body + "".join(several(point.resource)):
        raise BridgeError(f"{where}: its body or resource must say where the number goes, as {{value}}")


def _check_control(where: str, control: Control, links: dict[str, Link]) -> None:
    for step in control.steps:
        _check_point(where, SETPOINT, step, links)
    for point in (*control.bypass, *(step.value for step in control.steps if isinstance(step.value, Point))):
        _check_protocol(where, point, links)
        if point.protocol == "MQTT":
            raise BridgeError(f"{where}: a bypass or a copy must be asked for, which MQTT cannot do")


def _check_point(where: str, name: str, point: Point, links: dict[str, Link]) -> None:
    kind = quantity(name)
    if kind not in UNITS:
        raise BridgeError(f"{where} is unknown. Use {', '.join(UNITS)}")
    _check_protocol(where, point, links)
    if kind in OUTPUTS:
        _check_writable(where, point)
    elif keys := [key for key in _OUTPUT_KEYS if getattr(point, key) is not None]:
        raise BridgeError(f"{where}: {keys[0]} is for {', '.join(OUTPUTS)} only")
    if point.when_on is not None and kind not in SIGNALS:
        raise BridgeError(f"{where}: when_on is for {' and '.join(SIGNALS)} only")
    if point.fallback is not None and kind != GENERATION_LIMIT:
        raise BridgeError(f"{where}: fallback is for {GENERATION_LIMIT} only. A battery falls back to 0")
