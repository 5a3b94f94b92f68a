"""What a retraining did for one site."""

from typing import Literal

from msgspec import Struct


class RetrainOutcome(Struct, frozen=True, kw_only=True):
    site: str
    # `better` is a winner that a dry run did not push; `undelivered` one that the gateway did not activate.
    result: Literal["pushed", "better", "kept", "waiting", "undelivered", "failed"]
    detail: str
    test_from: str | None = None
    test_until: str | None = None
    active_pinball_kw: float | None = None
    new_pinball_kw: float | None = None
    model: str | None = None  # The winner's file.

    @property
    def went_wrong(self) -> bool:
        return self.result in ("undelivered", "failed")
