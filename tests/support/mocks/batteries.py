"""Ten batteries on Modbus. Each starts with the settings that an owner might have left."""

from tests.support.mocks.house import Battery
from tests.support.mocks.modbus import WRITE_ONE, Device, sunspec, text, words


class ModbusBattery(Battery, Device):
    has_meter = True
    start = None

    def __init__(self, house):
        Battery.__init__(self, house)
        Device.__init__(self, self.start)

    def kept(self, *addresses):
        return {address: self.settings[address] for address in addresses}


class Huawei(ModbusBattery):
    deaf_s, gap_s, longest_read = 1.0, 0.05, 64

    @property
    def start(self):
        return {
            47075: words("I", 4000),  # The owner's limits for charge and discharge.
            47077: words("I", 4500),
            47083: [0],
            47100: [0],
            47246: [1],
            47247: words("I", 0),
            47249: words("I", 0),
        }

    def holding(self):
        return {
            30000: text("SUN2000-10KTL-M1", 15),
            37046: words("I", self.rating_w),
            37048: words("I", self.rating_w),
            37113: words("i", -self.grid_w),
            37760: words("H", self.house.soc * 1000),
            37765: words("i", -self.battery_w),
        }

    def commanded_w(self):
        is_running = self.setting(47246) == 0 and self.age_s(47100) < 60 * self.setting(47083)
        charge_w = min(self.setting(47247, "I"), self.setting(47075, "I"))
        discharge_w = min(self.setting(47249, "I"), self.setting(47077, "I"))
        return {1: -charge_w, 2: discharge_w}.get(self.setting(47100)) if is_running else None

    def owner_settings(self):
        return self.kept(47075, 47076, 47077, 47078, 47100)


class Sungrow(ModbusBattery):
    @property
    def start(self):
        return {13049: [0, 0xCC, 0]}

    def inputs(self):
        return {
            4999: [0x0E03],
            5213: words("i", self.battery_w, low_first=True),
            13000: [2 if self.battery_w < 0 else 4 if self.battery_w > 0 else 0],
            13009: words("i", -self.grid_w, low_first=True),
            13021: words("H", abs(self.battery_w)),
            13022: words("H", self.house.soc * 1000),
        }

    def commanded_w(self):
        if self.setting(13049) != 2:
            return None
        return {0xAA: -1, 0xBB: 1}.get(self.setting(13050), 0) * self.setting(13051)

    def owner_settings(self):
        return self.kept(13049, 13050)


class OlderSungrow(Sungrow):
    """Firmware that gives only the magnitude, with the direction in a bit of 13000."""

    def inputs(self):
        return {address: block for address, block in super().inputs().items() if address != 5213}


class SolarEdge(ModbusBattery):
    @property
    def start(self):
        return {
            0xE004: [1],
            0xE00A: [7],
            0xE00B: words("I", 3600, low_first=True),
            0xE00D: [7],
            0xE00E: words("f", 3300, low_first=True),
            0xE010: words("f", 4400, low_first=True),
        }

    def holding(self):
        meter = [0] * 105  # Offsets in the model count its ID and length too.
        meter[16 - 2 : 19 - 2] = [*words("h", self.house.frequency_hz * 100), *words("h", -2), 0]
        meter[18 - 2] = words("h", -self.grid_w)[0]
        second_identity = [*text("WattNode", 16), *text("WNC-3Y-400-MB", 16), *[0] * 33]
        chain = sunspec("SolarEdge ", "SE10K-RWS48BNN4", (103, [0] * 50), (1, second_identity), (203, meter))
        return {
            40000: chain,
            0xE174: words("f", -self.battery_w, low_first=True),
            0xE184: words("f", self.house.soc * 100, low_first=True),
        }

    def commanded_w(self):
        if self.setting(0xE004) != 4 or self.age_s(0xE00D) > self.setting(0xE00B, "I", low_first=True):
            return None
        charge_w, discharge_w = (self.setting(at, "f", low_first=True) for at in (0xE00E, 0xE010))
        return {3: -charge_w, 4: discharge_w, 7: None}.get(self.setting(0xE00D), 0)

    def owner_settings(self):
        return self.kept(0xE004, 0xE00A, 0xE00E, 0xE00F, 0xE010, 0xE011)


class Kostal(ModbusBattery):
    """It is released by silence alone: a written zero holds it until the timeout."""

    unit, has_meter, timeout_s = 71, False, 30.0

    @property
    def start(self):
        return {1034: words("f", 0)}

    def holding(self):
        return {
            514: words("H", self.house.soc * 100),
            582: words("h", self.battery_w),
            40000: sunspec("KOSTAL", "PLENTICORE plus"),
        }

    def commanded_w(self):
        return self.setting(1034, "f", low_first=True) if self.age_s(1034) < self.timeout_s else None


class GoodWe(ModbusBattery):
    unit = 247

    @property
    def start(self):
        return {47511: [1, 0]}

    def holding(self):
        return {
            35182: words("i", self.battery_w),
            36025: words("i", -self.grid_w),
            37007: words("H", self.house.soc * 100),
        }

    def commanded_w(self):
        power_w = self.setting(47512)
        return {8: 0, 11: -power_w, 12: power_w}.get(self.setting(47511))

    def owner_settings(self):
        return self.kept(47511, 47512)


class SolaX(ModbusBattery):
    """Mode 4 counts only when its 15 registers come in one request."""

    is_whole = False

    @property
    def start(self):
        return {0x7C: [0] * 15}

    def inputs(self):
        return {
            0x16: words("h", -self.battery_w),
            0x1C: words("H", self.house.soc * 100),
            0x46: words("i", -self.grid_w, low_first=True),
        }

    def write(self, function, address, values):
        super().write(function, address, values)
        self.is_whole = (address, len(values)) == (0x7C, 15)

    def commanded_w(self):
        is_running = self.is_whole and self.setting(0x7C) == 4 and self.age_s(0x7C) < self.setting(0x88)
        return self.setting(0x89, "i", low_first=True) if is_running else None

    def owner_settings(self):
        return self.kept(0x7C)


class FoxEss(ModbusBattery):
    """The setpoint is the inverter's AC power, with the roof inside it."""

    unit = 247

    @property
    def start(self):
        return {46001: [0, 0, 0, 0], 49203: [1]}

    def holding(self):
        return {
            37612: words("H", self.house.soc * 100),
            38816: words("i", -self.grid_w / 3 * 10) * 3,
            39237: words("i", self.battery_w),
        }

    def commanded_w(self):
        is_running = self.setting(46001) & 1 and self.age_s(46003) < self.setting(46002)
        return self.setting(46003, "i") - self.house.pv_w if is_running else None

    def owner_settings(self):
        return self.kept(46001, 49203)


class Sigenergy(ModbusBattery):
    """Direct power is the plant's, with the roof inside it. No source gives its sign: + is output here."""

    unit = 247

    @property
    def start(self):
        return {
            40001: words("i", 0),
            40029: [0],
            40031: [2],
            40032: words("I", 4000),
            40034: words("I", 4500),
            40048: [100],
        }

    def holding(self):
        return {
            30005: words("i", self.grid_w),
            30014: words("H", self.house.soc * 1000),
            30037: words("i", -self.battery_w),
        }

    inputs = holding

    def commanded_w(self):
        if self.setting(40029) != 1:
            return None
        direct_w = self.setting(40001, "i") - self.house.pv_w
        charge_w, discharge_w = self.setting(40032, "I"), self.setting(40034, "I")
        modes = {0: direct_w, 1: 0, 3: -charge_w, 4: -charge_w, 5: discharge_w, 6: discharge_w}
        return modes.get(self.setting(40031))

    def owner_settings(self):
        return self.kept(40029, 40032, 40033, 40034, 40035, 40048)


class Marstek(ModbusBattery):
    has_meter, rating_w, gap_s = False, 2500.0, 0.08
    write_functions, ignores_other_writes = (WRITE_ONE,), True

    @property
    def start(self):
        return {42000: [0x55BB], 42010: [0], 42020: [0, 0], 43000: [1]}

    def holding(self):
        return {32104: words("H", self.house.soc * 100), 32202: words("i", self.battery_w)}

    def commanded_w(self):
        if self.setting(42000) != 0x55AA:
            return None
        return {1: -self.setting(42020), 2: self.setting(42021)}.get(self.setting(42010), 0)

    def owner_settings(self):
        return self.kept(42000, 43000)


class Fenecon(ModbusBattery):
    """710 bounds its own self-consumption from above. The exact setpoint at 706 is unconfirmed."""

    timeout_s = 60.0

    @property
    def start(self):
        return {706: words("f", 0), 710: words("f", 0)}

    def inputs(self):
        return {
            302: words("H", self.house.soc * 100),
            315: words("f", self.grid_w),
            415: words("f", self.battery_w),
        }

    def commanded_w(self):
        if self.age_s(706) < self.timeout_s:
            return self.setting(706, "f")
        if self.age_s(710) < self.timeout_s:
            return min(self.house.load_w - self.house.pv_w, self.setting(710, "f"))
        return None


BY_PROFILE = {
    "huawei-sun2000": Huawei,
    "sungrow-sh": Sungrow,
    "goodwe-et": GoodWe,
    "solaredge": SolarEdge,
    "kostal-plenticore": Kostal,
    "solax": SolaX,
    "fox-ess": FoxEss,
    "sigenergy": Sigenergy,
    "marstek-venus": Marstek,
    "fenecon": Fenecon,
}
