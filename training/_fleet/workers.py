"""Run challenges in parallel: on this machine through joblib, or on a Dask cluster.

A site's data is read only when a worker comes free, so memory does not grow with the fleet.
"""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from itertools import islice

import joblib

from gateway._core.errors import InputError
from training._fleet.challenge import Challenge, run_challenge
from training._fleet.outcome import RetrainOutcome
from training._workers import connect

Result = tuple[RetrainOutcome, bytes | None]


def run_locally(challenges: Iterator[Challenge], jobs: int) -> Iterator[Result]:
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from parallel(map(joblib.delayed(run_challenge), challenges))
    except BrokenExecutor:
        raise InputError("A training process was killed, probably for memory. Give fewer --jobs.") from None


def run_on_cluster(challenges: Iterator[Challenge], scheduler: str) -> Iterator[Result]:
    with connect(scheduler) as client:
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
