"""Find the profiles that fit what answers at one address. It only reads, and tries no other host."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import cycle
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge._errors import DeniedError, LinkError, NoConnectionError, NoValueError, RefusedError
from firmware_bridge._http.session import read_token_header
from firmware_bridge._layout import PlacedDevice, place_profile
from firmware_bridge._p1.link import receive_telegrams
from firmware_bridge._polled.fit import check_fit
from firmware_bridge._polled.port import Port
from firmware_bridge._polled.protocols import open_port
from firmware_bridge._profile import Profile, load_profile, shipped_profiles
from firmware_bridge._settings import Link, Point, several
from firmware_bridge._url import ModbusRtu, ModbusTcp, P1Port
from gateway._core.errors import InputError

_MODBUS_PORTS, _WEB_PORTS = (502, 1502), (80, 8080)
# The pace of the slowest profile, but for the wait after a connect, which `patience_s` covers.
_GENTLE = {"connect_wait_s": 1.5, "request_gap_s": 0.1, "timeout_s": 1.5, "max_registers": 64}
_PLAUSIBLE = {"soc": (0.001, 1.0), "frequency_hz": (45.0, 65.0)}
_LARGEST_KW = 50_000.0


class Candidate(Struct, frozen=True):
    profile: str
    title: str
    url: str
    identity: str | None  # What the device said of itself, if that names it.
    readings: dict[str, float]


class Discovery(Struct, frozen=True):
    profile: str | None  # None unless the device's identity settles it.
    candidates: list[Candidate]
    problems: list[str]


class _Guess(Struct, frozen=True):
    """A profile on one unit."""

    profile: Profile
    device: PlacedDevice
    points: dict[str, Point]


def discover(address: str, patience_s: float) -> Discovery:
    """`address` is a link's URL, HOST:PORT, or a host, of which a few usual ports are tried."""
    candidates, problems = list[Candidate](), []
    for url in _urls(address):
        try:
            candidates = _at(url, patience_s)
        except (LinkError, RefusedError, OSError) as error:
            problems.append(f"{url}: {error}")
            continue
        if candidates:
            break
        problems.append(f"{url}: something answers, but no profile fits it")
        if ":" in address:
            break
    named = [candidate for candidate in candidates if candidate.identity]
    candidates = named or candidates
    # A variant that fits as well as its parent shows nothing of its own.
    names = {candidate.profile for candidate in candidates}
    candidates = [
        candidate for candidate in candidates if load_profile(candidate.profile).extends not in names
    ]
    is_settled = named and len(candidates) == 1
    return Discovery(
        candidates[0].profile if is_settled else None, candidates, [] if candidates else problems
    )


def _urls(address: str) -> list[str]:
    if "://" in address:
        urls = [address]
    elif address.startswith("/"):
        raise InputError(
            f"{address}: say what it speaks, as modbus-rtu://{address}?baud=9600 or p1://{address}."
        )
    elif (port := address.rpartition(":")[2]).isdecimal() and ":" in address:
        urls = (
            [f"http://{address}"]
            if port in map(str, _WEB_PORTS)
            else [f"modbus-tcp://{address}", f"http://{address}"]
        )
    else:
        urls = [*(f"modbus-tcp://{address}:{port}" for port in _MODBUS_PORTS), f"http://{address}"]
    if any(Link(url=url).address.protocol == "MQTT" for url in urls):
        raise InputError(
            "A broker cannot be searched. Name its topics in [points], and try `gridkeel check`."
        )
    return urls


def _at(url: str, patience_s: float) -> list[Candidate]:
    link = Link(url=url)
    protocol = link.address.protocol
    profiles = {name: load_profile(name) for name in shipped_profiles()}
    profiles = {name: profile for name, profile in profiles.items() if profile.protocol == protocol}
    if isinstance(address := link.address, P1Port):
        return _listen(url, address, profiles, patience_s)
    if protocol == "HTTP":
        read_token_header(link, Path())
        return _ask_web_server(link, profiles)
    guesses = [
        _Guess(profile, *place_profile(name, profile, link, unit))
        for name, profile in profiles.items()
        for unit in _units(link, profile)
    ]
    with closing(open_port(replace(link, **_GENTLE), Path())) as port:
        _wait_for_an_answer(port, guesses, patience_s)
        return [
            found for guess in guesses if (found := _try(port, guess, _with_unit(link, guess.device.unit)))
        ]


def _units(link: Link, profile: Profile) -> tuple[int | None, ...]:
    address = link.address
    return (None,) if getattr(address, "names_unit", False) else profile.usual_units or (None,)


def _with_unit(link: Link, unit: int) -> str:
    address = link.address
    if not isinstance(address, ModbusTcp | ModbusRtu) or address.names_unit:
        return link.url
    return f"{link.url}{'&' if '?' in link.url else '?'}unit={unit}"


def _wait_for_an_answer(port: Port, guesses: list[_Guess], patience_s: float) -> None:
    """A dongle may be deaf at first, and a device may ignore every unit and address but its own."""
    probes = [point for guess in guesses for point in guess.device.readings[:1] if not several(point.model)]
    probes.insert(0, Point(register=40000, unit=guesses[0].device.unit))
    until_s = time.monotonic() + patience_s
    for count, probe in enumerate(cycle(probes), 1):
        try:
            with suppress(RefusedError, NoValueError):
                port.endpoint(probe.unit or 0).read_one(probe)
            return
        except NoConnectionError:
            raise
        except LinkError:
            if count >= len(probes) and time.monotonic() > until_s:
                raise LinkError(
                    "no usual unit answers Modbus there. If you know its unit, add ?unit=N"
                ) from None


def _ask_web_server(link: Link, profiles: dict[str, Profile]) -> list[Candidate]:
    found, denial = list[Candidate](), None
    for name, profile in profiles.items():
        guess = _Guess(profile, *place_profile(name, profile, link, None))
        with closing(open_port(replace(link, token_header=profile.token_header), Path())) as port:
            try:
                port.endpoint(0).read_one(guess.device.readings[0])
            except DeniedError as error:
                denial = error
            except (RefusedError, NoValueError):
                continue
            else:
                found += filter(None, [_try(port, guess, link.url)])
    if denial and not found:
        raise RefusedError(f"{denial}. Save the token in a file, and add ?token=FILE")
    return found


def _listen(url: str, address: P1Port, profiles: dict[str, Profile], patience_s: float) -> list[Candidate]:
    telegram = next(receive_telegrams(address, patience_s, threading.Event()))
    if isinstance(telegram, NoValueError):
        raise LinkError(str(telegram))
    return [
        Candidate(
            name, profile.title, url, "it sends DSMR telegrams", {"grid_kw": telegram[plus] - telegram[minus]}
        )
        for name, profile in profiles.items()
        for plus in several(profile.points["grid_kw"].obis)
        for minus in several(profile.points["grid_kw"].minus_obis)
        if plus in telegram and minus in telegram
    ]


def _try(port: Port, guess: _Guess, url: str) -> Candidate | None:
    def read(point: Point) -> float:
        return port.endpoint(point.unit or 0).read_one(point)

    try:
        fit = check_fit(guess.device, lambda i: port.endpoint(i.unit or 0).read_identity(i), read)
    except (LinkError, RefusedError):
        return None
    if fit.verdict == "mismatch":
        return None
    profile, readings = guess.profile, {}
    needed = guess.points.keys() - {*profile.on_request, *profile.unless_wired}
    for name in sorted(
        guess.points.keys() & {*needed, "grid_kw", "frequency_hz"}, key=lambda n: (n not in needed, n)
    ):
        if (value := next(_plausible_values(name, guess.points[name], read), None)) is not None:
            readings[name] = value + 0.0
        elif name in needed and fit.verdict != "confirmed":
            return None
    if fit.verdict == "confirmed":
        return Candidate(guess.device.profile, profile.title, url, fit.evidence, readings)
    # Many devices read zero at any plain address, so zeros there prove nothing.
    is_telling = any(readings[n] or guess.points[n].model or guess.points[n].resource for n in readings)
    return Candidate(guess.device.profile, profile.title, url, None, readings) if is_telling else None


def _plausible_values(name: str, point: Point | None, read: Callable[[Point], float]) -> Iterator[float]:
    low, high = _PLAUSIBLE.get(name, (-_LARGEST_KW, _LARGEST_KW))
    while point:
        with suppress(LinkError, RefusedError, NoValueError):
            if low <= (value := read(point)) <= high:
                yield value
        point = point.otherwise
