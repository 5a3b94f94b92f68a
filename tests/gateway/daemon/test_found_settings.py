import pytest

from gateway._daemon.control.found_settings import FoundFiles


def test_values_outlive_the_process_and_go_with_the_release(tmp_path):
    FoundFiles(tmp_path).save("old.setpoint_kw", {"unit 100 holding 2902": 2})
    store = FoundFiles(tmp_path)
    assert (store.load("old.setpoint_kw"), store.load("setpoint_kw")) == ({"unit 100 holding 2902": 2}, {})
    store.save("old.setpoint_kw", {})
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("text", "is_kept"), [("{", False), ('{"version": "x"}', False), ('{"version": 2}', True)]
)
def test_a_damaged_file_is_replaced_and_a_newer_one_left_untouched(tmp_path, text, is_kept):
    path, store = tmp_path / "found-setpoint_kw.json", FoundFiles(tmp_path)
    path.write_text(text)
    assert store.load("setpoint_kw") == {}
    store.save("setpoint_kw", {"a": 1})
    assert (path.read_text() == text) == is_kept


def test_a_folder_that_cannot_be_written_stops_nothing(tmp_path, caplog):
    FoundFiles(tmp_path / "gone").save("setpoint_kw", {"a": 1})
    assert "memory only" in caplog.text
