"""A whole site file."""

from zoneinfo import ZoneInfo

from msgspec import field

from firmware_bridge._layout import check_wiring
from firmware_bridge._settings import Device, Link, Point
from gateway._site.control import Control
from gateway._site.fcr import Fcr
from gateway._site.feeds import Feeds
from gateway._site.files import Files
from gateway._site.planning import ForestSettings, Planning
from gateway._site.plant import Battery, Grid, Interlock, Place, Wind
from gateway._site.pv import Load, Pv
from gateway._site.rule import Rule
from gateway._site.section import Section
from gateway._site.tariff import Tariff
from gateway._site.uplink import Storage, Uplink
from gateway._site.web import Web

SITE_FORMAT = 1


class Site(Section, frozen=True, kw_only=True):
    """One grid connection: a residual, a battery and a tariff. Attributes mirror the file's sections."""

    links: dict[str, Link] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)
    devices: dict[str, Device] = field(default_factory=dict)
    version: int = SITE_FORMAT
    place: Place = field(name="site")
    battery: Battery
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

    def __post_init__(self) -> None:
        check_wiring(self.links, self.points, self.devices)
        if self.interlock and self.battery.grid_charging:
            raise ValueError(
                "[interlock] is for a green-only battery. Remove it, or set grid_charging = false"
            )
        if self.feeds.needs_position and self.place.latitude is None:
            raise ValueError(
                "the weather feed needs the site's position. Give latitude and longitude in [site]"
            )
        if self.fcr and self.fcr.power_kw > min(self.battery.max_charge_kw, self.battery.max_discharge_kw):
            raise ValueError(
                "[fcr] power_kw must not be above the battery's max_charge_kw or max_discharge_kw"
            )

    @property
    def name(self) -> str:
        return self.place.name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.place.timezone)
