"""Run a function in a short-lived process with limits, so that outside data is never parsed beside control.

The request and the reply are JSON on standard input and output: a key in a request never shows in `ps`.
"""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import threading
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import msgspec

_Reply = TypeVar("_Reply")
_MEMORY_LIMIT_BYTES = 1024 * 2**20


class ChildError(Exception):
    """The child gave no reply: it crashed, or ran out of time or memory."""


class TimeLimitError(ChildError):
    """The child was too slow, which a busy machine can cause."""


class StoppedError(Exception):
    """The call was ended by `stop`, which says nothing about its input."""


class LimitedChild:
    """Runs calls, each in a process of its own. `stop` ends them from another thread, for good."""

    def __init__(self, time_limit_s: int) -> None:
        self._time_limit_s = time_limit_s
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._stopped = False

    def call(self, function: str, request: msgspec.Struct, reply_type: type[_Reply]) -> _Reply:
        """Call `module:name`, whose one parameter is `request`, annotated with its type."""
        # -P keeps the working directory, which may be a USB stick, off the import path.
        command = [sys.executable, "-P", "-m", __name__, function, str(self._time_limit_s)]
        pipe = subprocess.PIPE
        with self._lock:
            if self._stopped:
                raise StoppedError
            try:
                process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
            except OSError as error:
                raise ChildError(f"could not start: {error.strerror}") from None
            self._running.add(process)
        try:
            reply, errors = process.communicate(msgspec.json.encode(request), self._time_limit_s + 5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
            raise TimeLimitError(f"took over {self._time_limit_s} s") from None
        finally:
            with self._lock:
                self._running.discard(process)
        if process.returncode and self._stopped:
            raise StoppedError
        if process.returncode:
            raise ChildError(self._cause(process.returncode, errors))
        return msgspec.json.decode(reply, type=reply_type)

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for process in self._running:
                process.kill()

    def _cause(self, code: int, errors: bytes) -> str:
        if code == -signal.SIGALRM:
            return f"took over {self._time_limit_s} s"
        if code < 0:
            return f"was ended by signal {-code}"
        last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
        return f"failed with {last_line[:300] or f'exit code {code}'}"


def _limit_self(time_limit_s: int) -> None:
    signal.alarm(time_limit_s)  # Holds even if the parent is gone.
    os.nice(10)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for limit, most in ((resource.RLIMIT_DATA, _MEMORY_LIMIT_BYTES), (resource.RLIMIT_CORE, 0)):
        with contextlib.suppress(ValueError):  # Already lower.
            resource.setrlimit(limit, (most, most))
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _serve(function_path: str, time_limit_s: int) -> None:
    _limit_self(time_limit_s)
    # A library's stray print must not end up in the reply.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    module, _, name = function_path.partition(":")
    function = getattr(import_module(module), name)
    request: Any = msgspec.json.decode(sys.stdin.buffer.read(), type=get_type_hints(function)["request"])
    with replies:
        replies.write(msgspec.json.encode(function(request)))


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
