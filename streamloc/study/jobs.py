"""Running jobs on every core."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from streamloc.errors import import_extra

Progress = Callable[[int, int], None]  # trials done, and in all


class Job(NamedTuple):
    """Seeded in advance, so that the number of workers changes nothing."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    trials: int


def run_jobs(jobs: Sequence[Job], workers: int | None, progress: Progress | None) -> list[Any]:
    joblib = import_extra("joblib", "study", "The study")
    done, total = 0, sum(job.trials for job in jobs)
    if progress:
        progress(done, total)
    workers = min(workers or joblib.cpu_count(), len(jobs))
    parallel = joblib.Parallel(workers, return_as="generator", batch_size=1)
    results = []
    for result, job in zip(parallel(map(joblib.delayed(_work), jobs)), jobs, strict=True):
        results.append(result)
        done += job.trials
        if progress:
            progress(done, total)
    return results


def _work(job: Job) -> Any:
    with threadpool_limits(1):
        return job.function(*job.arguments)
