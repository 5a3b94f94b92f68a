from multiprocessing.reduction import ForkingPickler

import msgspec
import pytest

from gateway._site.plant import Battery
from gateway._site.tariff import PeakWindow

SIZE = {"capacity_kwh": 9.0, "max_charge_kw": 3.0, "max_discharge_kw": 3.0}


@pytest.mark.parametrize(
    ("kind", "needed", "defaults"),
    [(Battery, SIZE, {"max_soc": 0.98, "backup_soc": 0}), (PeakWindow, {"until": "06:00"}, {"weight": 1})],
)
def test_equal_sections_encode_alike_also_after_the_trip_to_a_worker(kind, needed, defaults):
    plain, stated = msgspec.convert(needed, kind), msgspec.convert(needed | defaults, kind)
    for section in (stated, ForkingPickler.loads(ForkingPickler.dumps(plain))):
        assert msgspec.json.encode(section) == msgspec.json.encode(needed)
