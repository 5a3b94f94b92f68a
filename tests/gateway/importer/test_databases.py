import pytest

from gateway._core.errors import InputError
from gateway._importer.read import read_table
from gateway._store.replay import replay_store
from tests.support.sites import factory
from tests.support.store import START_S, step


def test_a_database_or_its_folder_is_a_power_table(tmp_path):
    with replay_store(factory(), tmp_path) as sink:
        for quarter in (0, 1, 3):
            sink.add_step(step(START_S + 900 * quarter, grid_kw=10.0, battery_kw=quarter, duration_s=900))
    for path in (tmp_path, tmp_path / "gateway.db"):
        table = read_table(path, "power")
        assert (table.time_s - START_S).tolist() == [0, 900, 2700]
        assert table["residual_kw"] == pytest.approx([10, 11, 13])
    with pytest.raises(InputError, match="holds no weather"):
        read_table(tmp_path, "weather")
