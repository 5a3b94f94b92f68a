"""A whole site file."""

from zoneinfo import ZoneInfo

from msgspec import field
from msgspec.structs import force_setattr

from firmware_bridge._layout import check_wiring
from firmware_bridge._settings import Device, Link, Point, point_name
from firmware_bridge._url import parse_broker
from gateway._core.holidays import holiday_calendar
from gateway._site.alerts import Alerts
from gateway._site.control import Control
from gateway._site.fcr import Fcr
from gateway._site.feeds import Feeds
from gateway._site.files import Files
from gateway._site.planning import ForestSettings, Planning
from gateway._site.plant import Battery, Grid, Interlock, Place, SignalSource, Wind
from gateway._site.pool import MOST_BATTERIES, NamedBattery, OwnerName, pooled
from gateway._site.pv import Load, Pv
from gateway._site.rule import Rule
from gateway._site.section import Section
from gateway._site.tariff import Tariff
from gateway._site.uplink import Storage, Uplink
from gateway._site.web import Web

SITE_FORMAT = 1
_UNSTATED = Battery(capacity_kwh=0, max_charge_kw=0, max_discharge_kw=0)


class Site(Section, frozen=True, kw_only=True):
    """One grid connection: a residual, a battery and a tariff. Attributes mirror the file's sections."""

    links: dict[str, Link] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)
    devices: dict[str, Device] = field(default_factory=dict)
    signals: dict[OwnerName, SignalSource] = field(default_factory=dict)
    version: int = SITE_FORMAT
    place: Place = field(name="site")
    battery: Battery = _UNSTATED  # With [[batteries]], their pool.
    batteries: tuple[NamedBattery, ...] = ()
    tariff: Tariff
    wind: Wind | None = None
    pv: Pv | None = None
    load: Load = Load()
    interlock: Interlock | None = None
    grid: Grid = Grid()
    forecast: ForestSettings = ForestSettings()
    planning: Planning = Planning()
    rule: Rule = Rule()
    control: Control = Control()
    fcr: Fcr | None = None
    files: Files = Files()
    feeds: Feeds = Feeds()
    store: Storage = Storage()
    uplink: Uplink = Uplink()
    web: Web | None = None
    alerts: Alerts = Alerts()

    def __post_init__(self) -> None:
        self._pool_batteries()
        check_wiring(self.links, self.wired_points, self.devices)
        if self.interlock and self.battery.grid_charging:
            raise ValueError(
                "[interlock] is for a green-only battery. Remove it, or set grid_charging = false"
            )
        if self.feeds.needs_position and self.place.latitude is None:
            raise ValueError(
                "the weather feed needs the site's position. Give latitude and longitude in [site]"
            )
        self._check_action_broker()
        if self.fcr and self.fcr.power_kw > min(self.battery.max_charge_kw, self.battery.max_discharge_kw):
            raise ValueError(
                "[fcr] power_kw must not be above the battery's max_charge_kw or max_discharge_kw"
            )

    def _check_action_broker(self) -> None:
        """Whoever breaks into the fleet's broker must not be able to set any battery's power."""
        if self.web and self.web.home_assistant_actions and self.uplink.url:
            local, uplink = parse_broker(self.web.home_assistant_url or ""), parse_broker(self.uplink.url)
            if (local.host, local.port) == (uplink.host, uplink.port):
                raise ValueError(
                    "[web] home_assistant_actions would take orders from the broker of [uplink]. "
                    "Give Home Assistant a broker on site"
                )

    def _pool_batteries(self) -> None:
        names = [battery.name for battery in self.batteries]
        if len(names) > MOST_BATTERIES:
            raise ValueError(f"[[batteries]] takes {MOST_BATTERIES} at most. Enter alike ones as one")
        if len(set(names)) < len(names):
            raise ValueError("two [[batteries]] have the same name. Give each its own")
        for name, device in self.devices.items():
            if device.battery is not None and device.battery not in names:
                raise ValueError(f"[devices.{name}]: battery {device.battery!r} names none of [[batteries]]")
        if not names:
            if self.battery is _UNSTATED:
                raise ValueError("the file lacks the section [battery]. Add it, or [[batteries]] for several")
            return
        pool = pooled(self.batteries)
        if self.battery not in (_UNSTATED, pool):  # A copy of a site brings its pool along.
            raise ValueError("[[batteries]] stands in place of [battery]. Remove one of them")
        force_setattr(self, "battery", pool)

    @property
    def wired_points(self) -> dict[str, Point]:
        """The points that the file spells out. Those of a named battery or signal carry its name."""
        for name in self.points:
            if "." in name:
                raise ValueError(f"[points] {name} is unknown. A battery's own go in [batteries.points]")
        owners = [(battery.name, battery.points) for battery in self.batteries]
        owners += [(name, source.points) for name, source in self.signals.items()]
        return self.points | {
            point_name(owner, n): point for owner, own in owners for n, point in own.items()
        }

    @property
    def batteries_by_owner(self) -> dict[str, Battery]:
        """Each real battery, by the name that its points carry. An only battery's name is empty."""
        named: dict[str, Battery] = {battery.name: battery for battery in self.batteries}
        return named or {"": self.battery}

    @property
    def generation_kw(self) -> float:
        """The rated power of wind and PV together."""
        return (self.wind.rated_kw if self.wind else 0.0) + (self.pv.peak_kw if self.pv else 0.0)

    @property
    def name(self) -> str:
        return self.place.name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.place.timezone)

    @property
    def holiday_calendar(self) -> str:
        return holiday_calendar(self.place.holidays, self.place.timezone)

    @property
    def is_german(self) -> bool:
        return (self.holiday_calendar or holiday_calendar(None, self.place.timezone)).startswith("DE")

    @property
    def risks_export_support(self) -> bool:
        """§19(3) EEG supports what a battery feeds in only if it took no grid power in that calendar year."""
        tariff = self.tariff
        is_supported = tariff.export_is_supported
        if (
            is_supported is None
        ):  # In Germany, a fixed export price is as a rule a feed-in tariff or a premium.
            prices = (
                tariff.export_eur_per_kwh,
                *(window.export_eur_per_kwh or 0 for window in tariff.windows),
            )
            is_supported = max(prices) > 0 and self.is_german
        return is_supported and self.battery.grid_charging and self.battery.grid_discharging
