"""Further processes that take jobs from the same queue, once the work is long enough to pay.

They are new interpreters that import only heatsight, so a script needs no main guard. If the study
can't be sent to them (a lambda, a class of the script), or they die, this process does their jobs.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mpi4py import MPI

from heatsight.problems.studies.jobs import Job
from heatsight.problems.studies.outcome import Outcome
from heatsight.problems.studies.runner import Runner

_WORTH_SECONDS = 8.0  # of work left; a worker takes about two to start
_MOST_UNASKED = 8
_SERVE = "__import__('importlib').import_module('heatsight.problems.studies.workers').serve()"


def run_jobs(
    runner: Runner, jobs: list[Job], workers: int | None, done: Callable[[Outcome], None]
) -> None:
    """`done` is called as each job ends, from several threads."""
    queue, helpers = deque(jobs), list[_Helper]()
    extra, start = (workers or min(_cores(), _MOST_UNASKED)) - 1, time.perf_counter()
    try:
        while queue or any(helper.busy for helper in helpers):
            finished = len(jobs) - len(queue)
            left = (time.perf_counter() - start) / max(finished, 1) * len(queue)
            if extra and len(queue) > 1 and (workers or left > _WORTH_SECONDS):
                with suppress(Exception):  # pickling runs the user's code
                    sent = pickle.dumps((runner.design, runner.study, runner.families))
                    for _ in range(min(extra, len(queue) - 1)):
                        helpers.append(_Helper(sent, queue, done))
                extra = 0
            try:
                job = queue.popleft()
            except IndexError:
                time.sleep(0.01)
            else:
                done(runner(job))
    finally:
        for helper in helpers:
            helper.stop()
    for job in queue:  # handed back at the last moment
        done(runner(job))


class _Helper:
    """A worker, and the thread that feeds it from the far end of the queue, on other meshes."""

    def __init__(self, study: bytes, queue: deque[Job], done: Callable[[Outcome], None]) -> None:
        # A launcher's variables would make the worker try to join this MPI job.
        launcher = ("PMI", "OMPI_", "HYDRA_", "HYDI_")
        variables = {k: v for k, v in os.environ.items() if not k.startswith(launcher)}
        variables |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
        variables["PYTHONPATH"] = os.pathsep.join(path or "." for path in sys.path)
        self.busy = False
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=variables,
        )
        self._thread = threading.Thread(target=self._feed, args=(study, queue, done), daemon=True)
        self._thread.start()

    def _feed(self, study: bytes, queue: deque[Job], done: Callable[[Outcome], None]) -> None:
        job = None
        try:
            self._ask(study)
            while True:
                self.busy = True
                done(self._ask(job := queue.pop()))
                job = None
        except Exception:  # the queue is empty, or the worker is gone
            queue.extend([job] if job else [])
        finally:
            self.busy = False

    def _ask(self, message: object) -> Any:
        assert self._process.stdin and self._process.stdout
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def stop(self) -> None:
        self._process.kill()
        self._thread.join()
        with suppress(OSError), self._process:  # closes the pipes, and waits
            pass


def serve() -> None:
    """A worker's life. It ends when its parent closes the pipe, by choice or by dying."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the answers
    design, study, families = pickle.loads(pickle.load(sys.stdin.buffer))
    runner, answer = Runner(design, study, families, MPI.COMM_SELF), None
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        answer = runner(pickle.load(sys.stdin.buffer))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
