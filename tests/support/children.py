"""Jobs for a limited child process."""

import os
import signal
import time
from pathlib import Path

from msgspec import Struct


class Job(Struct):
    text: str = ""


def chatter(request: Job):
    print("noise")
    return request.text


def hang(request: Job):
    if request.text:
        Path(request.text).touch()
    time.sleep(100)


def hoard(request: Job):
    return len(bytes(2 * 2**30))  # Zero pages that are never touched: harmless even without the limit.


def die(request: Job):
    os.kill(os.getpid(), signal.SIGKILL)
