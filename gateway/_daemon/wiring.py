"""What a site's wiring leaves unprotected or unused. `check` and `status` both say it."""

from firmware_bridge._layout import Layout
from firmware_bridge._settings import SETPOINT, STANDBY, point_name
from gateway._site.site import Site


def wiring_warnings(site: Site, layout: Layout) -> tuple[str, ...]:
    found = []
    for owner, battery in site.batteries_by_owner.items():
        setpoint, standby = point_name(owner, SETPOINT), point_name(owner, STANDBY)
        control = layout.controls.get(setpoint)
        if setpoint in layout.points and not (control and control.watchdog_s):
            found.append(
                f"No watchdog is known for {setpoint}: if the gateway dies, the battery may keep its last "
                "setpoint. Set a timeout in the device, if it has one."
            )
        if battery.inverter and battery.inverter.sleeps and standby not in layout.points:
            found.append(f"The inverter is said to sleep, but no {standby} point can tell it to.")
    if site.tariff.follows_spot and site.feeds.prices is None:
        found.append("The tariff follows the spot price, but there is no [feeds.prices]. Nothing is traded.")
    return tuple(found)
