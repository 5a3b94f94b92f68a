"""The outcome of backtesting import limits and margins on a site's own history, as the model carries it."""

from msgspec import Struct


class Trials(Struct, frozen=True, kw_only=True):
    """placeholder"""
