"""A gateway's own retraining. It runs in the gateway's limited child, and reads only the state folder."""

import os
from pathlib import Path

from gateway._core.errors import InputError
from gateway._store.reader import open_reader
from gateway._updates.self_training import TrainingReply, TrainingRequest
from gateway._updates.slots import Slots
from training._fleet.challenge import MIN_GAIN_PERCENT, TEST_DAYS, Challenge, run_challenge
from training._fleet.stored import stored_history


def train(request: TrainingRequest) -> TrainingReply:
    os.nice(19)  # Below the planner too.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # One fold at a time leaves the other cores, and memory, alone.
    try:
        return _train(request)
    except (InputError, OSError) as error:
        return TrainingReply(result="failed", detail=str(error))


def _train(request: TrainingRequest) -> TrainingReply:
    site, slots = request.site, Slots(Path(request.state_dir))
    with open_reader(Path(request.state_dir)) as reader:
        history = stored_history(site, reader, request.now_s, TEST_DAYS)
    if history is None:
        return TrainingReply(result="waiting", detail="No uncurtailed power was measured yet.")
    active = slots.read().active
    outcome, winner = run_challenge(
        Challenge(
            site=site,
            power=history.power,
            weather=history.weather,
            prices=history.prices,
            active=slots.path(active.sha256).read_bytes() if active else None,
            test_days=TEST_DAYS,
            # The margin guards a proven model against chance. A first one need only be better.
            min_gain_percent=MIN_GAIN_PERCENT if active else 0.0,
        )
    )
    if outcome.result in ("kept", "waiting", "failed"):
        return TrainingReply(result=outcome.result, detail=outcome.detail)
    if winner is None or not slots.activate_own(winner, active, request.now_s):
        return TrainingReply(result="kept", detail="Another model became active during the training.")
    return TrainingReply(result="activated", detail=outcome.detail)
