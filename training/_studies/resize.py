"""A site with another battery, for sweeps."""

from msgspec.structs import replace

from gateway._site.fcr import Fcr
from gateway._site.plant import Battery
from gateway._site.site import Site


def with_one_battery(site: Site, battery: Battery, fcr: Fcr | None) -> Site:
    """`battery` takes the place of all the site's. The wiring of several names them, so it goes too."""
    if site.batteries:
        return replace(
            site, battery=battery, fcr=fcr, batteries=(), links={}, points={}, devices={}, signals={}
        )
    return replace(site, battery=battery, fcr=fcr)
