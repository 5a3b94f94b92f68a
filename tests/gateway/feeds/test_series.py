from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from gateway._feeds.series import Series, merge, news
from gateway._feeds.service import retry_delay_s


def series(start_s, step_s, cells):
    times_s = [start_s + step_s * row for row in range(len(cells))]
    return Series(
        source="", issued_s=0, time_s=times_s, duration_s=[step_s] * len(cells), columns={"x": cells}
    )


def value_at(rows, time_s):
    row = rows.row_at(time_s)
    return None if row is None else rows.columns["x"][row]


ANY_SERIES = st.builds(
    series,
    st.integers(0, 20).map(lambda quarter: 900 * quarter),
    st.sampled_from([900, 3600]),
    st.lists(st.none() | st.floats(-9, 9), max_size=8),
)


@given(ANY_SERIES, ANY_SERIES)
def test_merged_rows_never_overlap_and_new_values_win(old, new):
    merged = merge(old, new)
    spans = zip(merged.time_s, merged.duration_s, strict=True)
    assert all(start + length <= following for (start, length), (following, _) in pairwise(spans))
    for time_s in range(0, 50_000, 900):
        fresh = value_at(new, time_s)
        assert value_at(merged, time_s) in ((None, value_at(old, time_s)) if fresh is None else (fresh,))
    assert merge(merged, new).same_rows(merged)


def test_a_null_or_a_shorter_reply_keeps_the_cached_value():
    assert merge(series(0, 900, [1, 2, 3, 4]), series(900, 900, [None, 30])).columns["x"] == [1, 2, 30, 4]


def test_only_new_and_changed_rows_are_news():
    assert news(series(0, 900, [1, 2, 3]), series(900, 900, [2, 30, 4])).columns["x"] == [30, 4]


def test_retries_back_off_to_an_hour_and_obey_the_service_within_reason():
    assert [retry_delay_s(failures) for failures in (1, 2, 3, 7, 10**6)] == [60, 120, 240, 3600, 3600]
    assert [retry_delay_s(1, asked_s) for asked_s in (5, 900, 10**9)] == [60, 900, 6 * 3600]
