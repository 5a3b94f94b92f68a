"""Run challenges in parallel: on this machine through joblib, or on a Dask cluster.

A site's data is read only when a worker comes free, so memory does not grow with the fleet.
"""

import socket
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

import joblib

from gateway._core.errors import InputError
from training._fleet.challenge import Challenge, run_challenge
from training._fleet.outcome import RetrainOutcome

Result = tuple[RetrainOutcome, bytes | None]
_SCHEDULER_WAIT_S = 30


def run_locally(challenges: Iterator[Challenge], jobs: int) -> Iterator[Result]:
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from parallel(map(joblib.delayed(run_challenge), challenges))
    except BrokenExecutor:
        raise InputError("A training process was killed, probably for memory. Give fewer --jobs.") from None


def run_on_cluster(challenges: Iterator[Challenge], scheduler: str) -> Iterator[Result]:
    with _connect(scheduler) as client:
        from distributed import as_completed

        running, sites = as_completed(loop=client.loop), {}

        def submit(count: int) -> None:
            for challenge in islice(challenges, count):
                future = client.submit(run_challenge, challenge, pure=False)
                sites[future.key] = challenge.site.name
                running.add(future)

        submit(2 * max(sum(client.nthreads().values()), 1))
        for future in running:
            try:
                result = future.result()
            except Exception as error:
                detail = f"The cluster failed with {error!r}. Check that its workers have this gridkeel."
                result = RetrainOutcome(site=sites[future.key], result="failed", detail=detail), None
            yield result
            submit(1)


def _probe(scheduler: str) -> None:
    """A Client that fails to start takes a minute to give up, and prints a traceback."""
    parts = urlsplit(scheduler if "://" in scheduler else f"tcp://{scheduler}")
    if parts.scheme not in ("tcp", "tls") or not parts.hostname or not parts.port:
        raise ValueError("it needs tcp:// or tls://, a host and a port")
    socket.create_connection((parts.hostname, parts.port), _SCHEDULER_WAIT_S).close()


def _connect(scheduler: str) -> Any:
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
