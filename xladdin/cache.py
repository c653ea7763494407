"""Memoisation by the content of the arguments."""

import dataclasses
import functools
import hashlib
import io
import os
import pickle
import threading
import types
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from engines.errors import VolsheetError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Each function has its own allowance, so that many cheap results never evict a calibration.
MAX_ENTRIES = 256
MAX_BYTES = 96 * 2**20

_STAMP = "_content_key"  # kept on an immutable object, so that it is hashed once
_UNPICKLABLE = (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError)
_CODE = (type, types.FunctionType, types.BuiltinFunctionType, types.ModuleType)
_PLAIN = frozenset({float, int, bool, str, np.float64, slice, type(None)})


class Stats(NamedTuple):
    hits: int
    misses: int
    entries: int
    bytes: int


class _Hasher(pickle.Pickler):
    """Pickles plain cells at C speed, and stands a digest in for each larger object."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return tuple, ((value.dtype.str, value.shape, value.tobytes()),)
        if isinstance(value, _CODE):
            return NotImplemented
        stamp = getattr(value, "__dict__", {}).get(_STAMP)
        if stamp is None and dataclasses.is_dataclass(value):
            stamp = _stamp_by_fields(value)
        return NotImplemented if stamp is None else (bytes, (stamp,))


def _serialise(value: Any) -> bytes:
    buffer = io.BytesIO()
    hasher = _Hasher(buffer, protocol=4)
    hasher.fast = True  # no back-references: equal cells give equal bytes, whatever they share
    hasher.dump(value)
    return buffer.getvalue()


def _stamp_by_fields(value: Any) -> bytes:
    fields = [getattr(value, field.name) for field in dataclasses.fields(value) if field.init]
    try:
        stamp = hashlib.sha256(_serialise((type(value).__qualname__, fields))).digest()
    except _UNPICKLABLE:
        stamp = os.urandom(32)  # it holds a lock or a closure, and is equal only to itself
    if value.__dataclass_params__.frozen and hasattr(value, "__dict__"):
        value.__dict__[_STAMP] = stamp
    return stamp


def _array_bytes(root: Any) -> int:
    """The memory of the arrays that can be reached from `root`."""
    total, seen, pending = 0, set(), [root]
    for value in pending:
        if type(value) in _PLAIN or id(value) in seen:
            continue
        seen.add(id(value))
        if type(value) is np.ndarray:
            total += value.nbytes
        elif isinstance(value, (tuple, list)):
            pending += value
        elif not isinstance(value, _CODE):
            parts = value if isinstance(value, dict) else getattr(value, "__dict__", {})
            pending += tuple(parts.values())  # in one step: another thread may be filling it
    return total


class _Entry:
    __slots__ = ("bytes", "done", "error", "lock", "value")

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.done = False
        self.value: Any = None
        self.error: VolsheetError | None = None
        self.bytes = 0


class _Store:
    """The results of one function, the least recently used first."""

    def __init__(self) -> None:
        self.name = os.urandom(8)
        self.lock = threading.Lock()
        self.entries: OrderedDict[bytes, _Entry] = OrderedDict()
        self.newest: tuple[bytes, _Entry] | None = None
        self.hits = self.misses = self.bytes = 0

    def entry(self, key: bytes) -> _Entry:
        with self.lock:
            entry = self.entries.get(key)
            if entry is None:
                self.misses += 1
                entry = self.entries[key] = _Entry()
                self._evict()
            else:
                self.hits += 1
                self.entries.move_to_end(key)
            return entry

    def resize(self, key: bytes, entry: _Entry, size: int) -> None:
        with self.lock:
            if self.entries.get(key) is entry:
                self.bytes += size - entry.bytes
                entry.bytes = size
                self._evict()

    def weigh(self, key: bytes, entry: _Entry) -> None:
        """Also weighs the result before this one again, as it has filled its lazy tables since."""
        previous, self.newest = self.newest, (key, entry)
        for name, item in filter(None, (previous, self.newest)):
            self.resize(name, item, _array_bytes(item.value))

    def _evict(self) -> None:
        while len(self.entries) > MAX_ENTRIES or (self.bytes > MAX_BYTES and len(self.entries) > 1):
            self.bytes -= self.entries.popitem(last=False)[1].bytes


_STORES: list[_Store] = []


def _memoise(function: Callable[Arguments, Result], reader: bool) -> Callable[Arguments, Result]:
    store = _Store()
    _STORES.append(store)

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            content = _serialise((store.name, args, sorted(kwargs.items())))
        except _UNPICKLABLE:
            return function(*args, **kwargs)
        key = hashlib.sha256(content).digest()
        entry = store.entry(key)
        with entry.lock:
            if not entry.done:
                try:
                    entry.value = function(*args, **kwargs)
                except VolsheetError as error:
                    entry.error = type(error)(*error.args)  # without the frames that it holds
                entry.done = True
                if reader:
                    store.resize(key, entry, 8 * len(content))
                else:
                    if isinstance(attributes := getattr(entry.value, "__dict__", None), dict):
                        attributes.setdefault(_STAMP, key)
                    store.weigh(key, entry)
        if entry.error is not None:
            raise type(entry.error)(*entry.error.args)
        return entry.value

    return call


def memoised(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compute once for each content of the arguments, also when threads ask together.

    Callers share the result and must not change it. A `VolsheetError` is remembered too. As an
    argument of another memoised function, the result stands for the call that made it.
    """
    return _memoise(function, reader=False)


def memoised_reader(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """As `memoised`, but the result stands for its content: two spellings of it calibrate once."""
    return _memoise(function, reader=True)


def clear() -> None:
    for store in _STORES:
        with store.lock:
            store.entries.clear()
            store.newest = None
            store.hits = store.misses = store.bytes = 0


def stats() -> Stats:
    """Totals over every memoised function since the last `clear`."""
    rows = [(store.hits, store.misses, len(store.entries), store.bytes) for store in _STORES]
    return Stats(*(sum(row[column] for row in rows) for column in range(4)))
