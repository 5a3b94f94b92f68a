"""Where long jobs run: on this machine's cores through joblib, or on a Dask cluster."""

import socket
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

import joblib

from gateway._core.errors import InputError

_Result = TypeVar("_Result")
_SCHEDULER_WAIT_S = 30


@dataclass(frozen=True)
class Workers:
    """`jobs` processes, by default one for each core, or the workers of a Dask `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None

    def map(self, function: Callable[..., _Result], calls: Sequence[tuple[Any, ...]]) -> Iterator[_Result]:
        """The result of each call, in order. Workers run ahead of the reader."""
        if self.scheduler and calls:
            yield from _on_cluster(self.scheduler, function, calls)
            return
        jobs = max(min(self.jobs or joblib.cpu_count(), len(calls)), 1)
        parallel = joblib.Parallel(jobs, return_as="generator", batch_size=1, max_nbytes=None)
        try:
            yield from parallel(joblib.delayed(function)(*arguments) for arguments in calls)
        except BrokenExecutor:
            raise InputError("A worker process was killed, probably for memory. Give fewer --jobs.") from None


IN_THIS_PROCESS = Workers(jobs=1)
ALL_CORES = Workers()


def _on_cluster(
    scheduler: str, function: Callable[..., _Result], calls: Sequence[tuple[Any, ...]]
) -> Iterator[_Result]:
    with connect(scheduler) as client:
        # Scattered, the series go to the workers as data, and do not swell the task graph.
        packed = client.scatter([_Call(function, arguments) for arguments in calls], hash=False)
        for future in client.map(_Call.run, packed, pure=False):
            try:
                yield future.result()
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"--scheduler: the cluster failed with {error!r}. "
                    "Check that its workers have this gridkeel."
                ) from None


@dataclass(frozen=True)
class _Call:
    """Opaque to Dask, which would otherwise look for tasks inside tuples."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def run(self) -> Any:
        return self.function(*self.arguments)


def _probe(scheduler: str) -> None:
    """A Client that fails to start takes a minute to give up, and prints a traceback."""
    parts = urlsplit(scheduler if "://" in scheduler else f"tcp://{scheduler}")
    if parts.scheme not in ("tcp", "tls") or not parts.hostname or not parts.port:
        raise ValueError("it needs tcp:// or tls://, a host and a port")
    socket.create_connection((parts.hostname, parts.port), _SCHEDULER_WAIT_S).close()


def connect(scheduler: str) -> Any:
    """A Dask client whose cluster has at least one worker."""
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise InputError('--scheduler needs Dask. Install it with: pip install ".[train,dask]"') from None
    try:
        _probe(scheduler)
        client = Client(scheduler, timeout=_SCHEDULER_WAIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: {error}. Check the address, such as tcp://host:8786.") from None
    try:
        client.wait_for_workers(1, timeout=_SCHEDULER_WAIT_S)
    except TimeoutError:
        client.close()
        raise InputError(f"--scheduler: {scheduler} has no workers. Start some.") from None
    return client
