from gateway._store.pace import Pace


def commit_times(row_times, until_s):
    """When commits that hold rows happen."""
    pace, queued, times = Pace(8, 0.0), 0, []
    for now_s in (half / 2 for half in range(2 * until_s)):
        queued += now_s in row_times
        if pace.is_due(queued, now_s):
            pace.committing(now_s)
            times, queued = times + [now_s] * bool(queued), 0
    return times


def test_a_steady_meter_is_committed_at_the_set_pace_and_its_last_rows_sooner():
    assert commit_times(set(range(20)), 60) == [1, 9, 17, 20.5]


def test_a_slow_meter_cannot_wear_the_card_much_more():
    times = commit_times(set(range(0, 36_000, 2)), 36_000)
    assert 36_000 / 8 <= len(times) <= 1.05 * 36_000 / 8
