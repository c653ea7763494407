"""The work that goes to a worker, and what comes back. Both travel as bytes."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import engines
import xladdin
from engines.errors import VolsheetError


class BatchFailed(BaseException):
    """The workers failed, not a formula. It is no Exception, so that no formula catches it."""


@contextlib.contextmanager
def reporting_failures() -> Iterator[None]:
    """Around all use of workers: past the formulas, their failure is an error like any other."""
    try:
        yield
    except BatchFailed as failure:
        raise VolsheetError(str(failure)) from None


@functools.cache
def code_stamp() -> str:
    """Workers must run the very same code, or their numbers would not be those of `calc`."""
    digest = hashlib.sha256()
    for package in engines, xladdin:
        for path in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


def pack(job: Callable[[Any], Any], items: Sequence[Any]) -> bytes:
    return pickle.dumps((job, items), pickle.HIGHEST_PROTOCOL)


def run(task: bytes) -> bytes:
    """What the job raises is sent back, to be raised where `calc` would have seen it."""
    job, items = pickle.loads(task)
    try:
        return pickle.dumps([job(item) for item in items], pickle.HIGHEST_PROTOCOL)
    except MemoryError:
        raise
    except Exception as error:
        return pickle.dumps(error)


def run_if_same_code(task: bytes, stamp: str) -> bytes:
    if stamp != code_stamp():
        raise RuntimeError("a worker has another version of volsheet")
    return run(task)


def unpack(outcome: bytes) -> list[Any]:
    if isinstance(results := pickle.loads(outcome), Exception):
        raise results
    return results
