"""The limit on guessing the password."""

from gateway._ui.web.guard import PasswordGuard


class Door:
    def __init__(self):
        self.at_s = 0.0
        self.guard = PasswordGuard("right", lambda: self.at_s)

    def guesses_tested(self, address_of, seconds):
        """Ten guesses a second."""
        tested = 0
        for attempt in range(10 * seconds):
            self.at_s += 0.1
            tested += not self.guard.check(address_of(attempt), f"guess {attempt}").wait_s
        return tested


def test_one_address_gets_five_guesses_and_then_four_a_minute():
    door = Door()
    assert door.guesses_tested(lambda _: "192.0.2.1", 61) == 5 + 4
    assert door.guard.check("192.0.2.1", "right") == (False, 15)
    assert door.guard.check("192.0.2.2", "right").is_admitted
    door.at_s += 15
    assert door.guard.check("192.0.2.1", "right").is_admitted


def test_many_addresses_share_a_limit_which_spares_those_who_have_logged_in():
    door = Door()
    assert door.guard.check("198.51.100.1", "right").is_admitted
    assert door.guesses_tested(lambda attempt: f"192.0.2.{attempt % 200}", 61) == 30 + 12
    assert door.guard.check("198.51.100.1", "right").is_admitted


def test_an_ipv6_network_counts_as_one_address():
    assert Door().guesses_tested(lambda attempt: f"2001:db8::{attempt:x}", 10) == 5


def test_a_tab_that_repeats_an_old_password_locks_nobody_out():
    door = Door()
    assert {door.guard.check("192.0.2.1", given) for given in ["old", None] * 50} == {(False, 0)}
    assert door.guard.check("192.0.2.1", "right").is_admitted
