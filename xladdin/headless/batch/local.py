"""Worker processes on this machine.

Each has pipes of its own. The standard pools share one queue, which a killed worker can jam.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from xladdin.headless.batch.tasks import BatchFailed
from xladdin.headless.console import say

ATTEMPTS = 4  # at one task, each on a new worker


class _Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen | None = None
        self._lock = threading.Lock()
        self._is_closed = False

    def run(self, task: bytes) -> bytes:
        for _ in range(ATTEMPTS):
            process = self._started()
            assert process.stdin and process.stdout
            with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                pickle.dump(task, process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)
            self._stop()
            if not self._is_closed:
                say(f"warning: worker {process.pid} stopped; another takes over.", warning=True)
        raise BatchFailed(
            f"{ATTEMPTS} workers in a row stopped on the same task, the last with exit code"
            f" {process.returncode}. If memory is short,"
            " close other programs, or give batch fewer --workers."
        )

    def _started(self) -> subprocess.Popen:
        with self._lock:
            if self._is_closed:
                raise BatchFailed("the run was stopped.")
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", "xladdin.headless.batch.worker"],
                env={
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                    "NUMBA_NUM_THREADS": "1",
                },
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C comes to us alone, and we end the workers
            )
            return self._process

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            with contextlib.suppress(OSError), process:  # closes its pipes, and waits for it
                pass

    def close(self) -> None:
        self._is_closed = True
        self._stop()


class LocalWorkers:
    """Each starts with its first task, and keeps its calibrations from one task to the next."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._workers = [_Worker() for _ in range(count)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(count)

    def run(self, tasks: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        """Each task's index and outcome, as they finish."""
        futures = {self._threads.submit(self._run, task): i for i, task in enumerate(tasks)}
        return ((futures[future], future.result()) for future in as_completed(futures))

    def _run(self, task: bytes) -> bytes:
        worker = self._idle.get()
        try:
            return worker.run(task)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()
