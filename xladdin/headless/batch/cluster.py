"""Workers of a Dask cluster. Its scheduler gives the tasks of a lost worker to the others."""

import logging
import time
from collections.abc import Iterator, Sequence

from xladdin.headless.batch.tasks import BatchFailed, code_stamp, run_if_same_code

CONNECT_SECONDS = 10
IDLE_SECONDS = 60  # with no worker at all, before the run is given up


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise BatchFailed(
                '--scheduler needs Dask. In the volsheet folder, run: pip install ".[dask]"'
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address = address
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:
            raise BatchFailed(
                f"the Dask scheduler at {address} cannot be reached: {error}. Check the address, or"
                " leave --scheduler out to use this machine's processes."
            ) from None

    @property
    def count(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except Exception as error:
            raise self._failure(error) from None

    def run(self, tasks: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        """Each task's index and outcome, as they finish."""
        try:
            yield from self._run(tasks)
        except Exception as error:
            raise self._failure(error) from None

    def _run(self, tasks: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        # Tasks go by value: the scheduler could not send scattered ones again if a worker died.
        waiting = {
            index: self._client.submit(run_if_same_code, task, code_stamp(), pure=False)
            for index, task in enumerate(tasks)
        }
        last_staffed = time.monotonic()
        while waiting:
            for index in [index for index, future in waiting.items() if future.done()]:
                yield index, waiting.pop(index).result(timeout=None)
            if self.count:
                last_staffed = time.monotonic()
            elif time.monotonic() > last_staffed + IDLE_SECONDS:
                raise BatchFailed(
                    f"the Dask scheduler at {self._address} has had no workers for"
                    f" {IDLE_SECONDS:g} seconds. Start some, with volsheet installed."
                )
            time.sleep(0.05)

    def _failure(self, error: Exception) -> BatchFailed:
        reason = str(error).strip().partition("\n")[0][:200].rstrip(".")
        return BatchFailed(
            f"the Dask cluster at {self._address} failed ({type(error).__name__}: {reason}). Its"
            " scheduler and workers must be running, with this version of volsheet installed."
        )

    def close(self) -> None:
        self._client.close()
