"""What stands behind a mock's registers: a load, a roof and a battery, in watts."""

from dataclasses import dataclass


@dataclass
class House:
    load_w: float = 0.0
    pv_w: float = 0.0
    soc: float = 0.6
    frequency_hz: float = 50.02


class Battery:
    """A device that follows its own register logic.

    A real one does self-consumption when nobody commands it. These rest instead, since a test of a profile
    that writes nothing useful would otherwise pass.
    """

    rating_w = 5000.0

    def __init__(self, house):
        self.house = house

    def commanded_w(self):
        """The power that it has been told, + on discharge, or None while it is its own master."""
        raise NotImplementedError

    def owner_settings(self):
        """What must be the same after a release as before control was taken."""
        return {}

    @property
    def is_commanded(self):
        return self.commanded_w() is not None

    @property
    def battery_w(self):
        return max(-self.rating_w, min(self.rating_w, self.commanded_w() or 0.0))

    @property
    def grid_w(self):
        """+ on import."""
        return self.house.load_w - self.house.pv_w - self.battery_w
