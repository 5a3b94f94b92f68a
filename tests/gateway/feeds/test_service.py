from contextlib import contextmanager

import pytest
from paho.mqtt.publish import single

from gateway._core.time import DAY_S, HOUR_S, format_time
from gateway._feeds.service import FeedService
from tests.support.feeds import NOW_S, FeedServer, HandClock, Reply, energy_charts
from tests.support.servers import wait_until
from tests.support.sites import factory


class CountingClock(HandClock):
    reads = 0

    def monotonic_s(self):
        self.reads += 1
        return self.passed_s

    def let_polls_pass(self):
        """The service reads the clock at each poll, and not while it fetches."""
        enough = self.reads + 10
        wait_until(lambda: self.reads >= enough)


@pytest.fixture
def clock():
    return CountingClock()


@contextmanager
def running(folder, clock, heard=None, **feed):
    heard = [] if heard is None else heard
    service = FeedService(
        factory(feeds={"prices": feed}), folder, folder / "state", clock,
        on_change=lambda name: heard.append("changed"),
        on_event=lambda code, text, level: heard.append(code),
        archive=lambda name, issue: heard.append(f"archived {name}"),
    )  # fmt: skip
    service.start()
    try:
        yield service
    finally:
        service.stop()


def test_through_an_outage_the_cache_serves_ages_and_the_service_is_spared(tmp_path, clock):
    heard = []
    with FeedServer(energy_charts([-5.0] + [80.0] * 95)) as server:
        feed = {"source": "energy-charts", "bidding_zone": "CH", "url": server.url}
        with running(tmp_path, clock, heard, **feed) as service:
            wait_until(lambda: "changed" in heard)
            prices = [service.spot_eur_per_mwh(NOW_S + after_s) for after_s in (-1, 899, 900, DAY_S)]
            assert prices == [None, -5, 80, None]

        clock.passed_s = HOUR_S / 2
        with running(tmp_path, clock, heard, **feed) as service:
            clock.let_polls_pass()
            assert (len(server.requests), service.spot_eur_per_mwh(NOW_S)) == (1, -5)

            server.reply = Reply(b"", 429, {"Retry-After": "1000"})
            clock.passed_s = HOUR_S
            wait_until(lambda: service.health().feeds[0].error)
            clock.passed_s += 999
            clock.let_polls_pass()
            (health,) = service.health().feeds
            assert (health.stale, health.age_s, health.covers_until_s) == (True, HOUR_S + 999, NOW_S + DAY_S)
            assert (len(server.requests), service.spot_eur_per_mwh(clock.now_s())) == (2, 80)

            server.reply = energy_charts([70.0] * 96)
            clock.passed_s += 202
            wait_until(lambda: heard.count("changed") == 2)
            (health,) = service.health().feeds
            assert (health.stale, health.age_s, service.spot_eur_per_mwh(clock.now_s())) == (False, 0, 70)
    assert heard == [
        "archived prices",
        "changed",
        "feed_failed",
        "feed_recovered",
        "archived prices",
        "changed",
    ]


def test_a_jump_of_the_clock_fetches_the_right_days_at_once(tmp_path, clock):
    clock.start_s -= 100 * DAY_S
    with (
        FeedServer(energy_charts([1.0, 2.0])) as server,
        running(tmp_path, clock, source="energy-charts", bidding_zone="CH", url=server.url) as service,
    ):
        assert "clock" in wait_until(lambda: service.health().feeds[0].error)
        clock.start_s = NOW_S
        wait_until(lambda: service.spot_eur_per_mwh(NOW_S) == 1)


def csv(price):
    return f"time,price_eur_per_mwh\n{format_time(NOW_S)},{price}\n{format_time(NOW_S + HOUR_S)},1\n"


def test_a_watched_file_is_read_when_it_appears_and_survives_a_bad_edit(tmp_path, clock):
    with running(tmp_path, clock, source="file", path="prices.csv") as service:
        assert "prices.csv" in wait_until(lambda: service.health().feeds[0].error)
        (tmp_path / "prices.csv").write_text(csv(42))
        wait_until(lambda: service.spot_eur_per_mwh(NOW_S) == 42 and not service.health().feeds[0].error)
        (tmp_path / "prices.csv").write_text("nonsense")
        wait_until(lambda: service.health().feeds[0].error)
        assert service.spot_eur_per_mwh(NOW_S) == 42


def test_a_topic_takes_a_table_or_a_services_reply(tmp_path, clock, broker):
    single("site/prices", csv(42), qos=1, retain=True, hostname="127.0.0.1", port=broker.port)
    with running(tmp_path, clock, source="mqtt", url=broker.url, topic="site/prices") as service:
        wait_until(lambda: service.spot_eur_per_mwh(NOW_S) == 42)
        single("site/prices", energy_charts([7.0, 8.0]), qos=1, hostname="127.0.0.1", port=broker.port)
        wait_until(lambda: service.spot_eur_per_mwh(NOW_S + 900) == 8)
        assert service.spot_eur_per_mwh(NOW_S + HOUR_S) == 1
