"""Running tasks here, in local processes or on a Dask cluster. A task that fails takes no other with it."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from controller.errors import FaultError, InputError, needs_extra

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]
"""Takes the step's name, how many of its tasks are done, and how many there are."""

CONNECT_S = 10.0
NO_WORKER_S = 120.0


class Workers:
    """A context manager for `jobs` local processes, or for the Dask cluster at the address `scheduler`.

    `progress` is called with a step's name, its finished tasks and their total. With more than one job, a script
    needs Python's usual `__main__` guard.
    """

    def __init__(
        self, *, jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None
    ) -> None:
        self.progress: Progress = progress or (lambda step, done, total: None)
        self._jobs, self._scheduler = jobs, scheduler
        self._client: Any = None
        self._executor: futures.Executor | None = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            with needs_extra("analysis"):
                from distributed import Client

            try:
                self._client = Client(self._scheduler, timeout=CONNECT_S, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f'No Dask scheduler answers at "{self._scheduler}" ({error}). '
                    "Give --scheduler the address that dask scheduler printed, such as tcp://127.0.0.1:8786."
                ) from None
            self._executor = self._client.get_executor(pure=False)
        elif self._jobs > 1:
            self._executor = self._new_pool()
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._client.close()
        elif self._executor is not None:
            self._executor.shutdown(cancel_futures=True)

    def each(
        self, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[tuple[int, Result | Exception]]:
        """Yield each item's index with its result or its error, as they finish."""
        if self._executor is None:
            yield from enumerate(_attempt(task, item) for item in items)
            return
        interrupted = []
        for index, outcome in self._submit(task, items):
            if isinstance(outcome, BrokenProcessPool):
                interrupted.append(index)
            else:
                yield index, outcome
        # One dead process breaks a whole local pool. Going one by one shows which task is to blame.
        broken = True
        for index in interrupted:
            if broken:
                self._executor.shutdown()
                self._executor = self._new_pool()
            [(_, outcome)] = self._submit(task, [items[index]])
            broken = isinstance(outcome, BrokenProcessPool)
            yield index, FaultError("Its process died, perhaps for lack of memory.") if broken else outcome

    def map(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        step: str,
        before: int = 0,
        total: int = 0,
    ) -> list[Result]:
        """The results in order, where none may be missing. `before` and `total` place them in a longer step."""
        results: dict[int, Result] = {}
        for index, outcome in self.each(task, items):
            if isinstance(outcome, Exception):
                raise FaultError(f"{step} failed: {outcome} Finished nights are kept; run the command again.")
            results[index] = outcome
            self.progress(step, before + len(results), total or len(items))
        return [results[index] for index in range(len(items))]

    def _new_pool(self) -> futures.Executor:
        jobs = min(self._jobs, 61)  # Windows takes no more
        return futures.ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)

    def _submit(
        self, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[tuple[int, Result | Exception]]:
        assert self._executor is not None
        waiting = {}
        for index, item in enumerate(items):
            try:
                waiting[self._executor.submit(_attempt, task, item)] = index
            except BrokenProcessPool as error:
                yield index, error
        staffed_at = time.monotonic()
        while waiting:
            done, _ = futures.wait(waiting, 2.0, futures.FIRST_COMPLETED)
            if any(future.cancelled() for future in done):
                raise self._lost("was lost")
            for future in done:
                failure = future.exception()
                yield waiting.pop(future), failure if isinstance(failure, Exception) else future.result()
            if done or self._client is None or self._has_workers():
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > NO_WORKER_S:
                raise self._lost(f"has had no worker for {NO_WORKER_S:g} s")

    def _has_workers(self) -> bool:
        try:
            return self._client.status == "running" and bool(self._client.nthreads())
        except OSError:
            return False

    def _lost(self, what: str) -> FaultError:
        return FaultError(
            f'The Dask scheduler at "{self._scheduler}" {what}. Finished nights are kept; '
            "restore the cluster and run the command again."
        )


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it: a pool's process would otherwise wait forever."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _attempt(task: Callable[[Item], Result], item: Item) -> Result | Exception:
    # The matrices are small, so BLAS threads would only fight the other workers.
    with threadpool_limits(1):
        try:
            return task(item)
        except InputError as error:
            return error
        except Exception as error:
            return FaultError(f"{type(error).__name__}: {error}.")
