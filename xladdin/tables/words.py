"""Headers and keywords, which ignore case, spaces, hyphens and underscores."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

_IGNORED = re.compile(r"[\s_\-\u200b-\u200d\u2010-\u2015\ufeff:.*'\"]+")


@functools.lru_cache(maxsize=4096)
def _squash(text: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKC", text)).casefold()


def squash(cell: Any) -> str:
    """The form in which words are compared. Empty for a cell that is not text."""
    return _squash(cell) if isinstance(cell, str) else ""


def vocabulary(synonyms: Mapping[str, str]) -> dict[str, str]:
    """From each name and its comma-separated synonyms, squashed, to the name."""
    return {
        squash(word): name
        for name, others in synonyms.items()
        for word in (name, *others.split(","))
        if word
    }


def suggestion(word: Any, known: Iterable[str]) -> str:
    """A question that names the known word nearest to `word`."""
    names = {squash(name): name for name in sorted(known)}
    key = squash(str(word))[:40]
    close = [name for name in names if _is_within(key, name, 1)]
    nearest = close or difflib.get_close_matches(key, names, n=1, cutoff=0.0)
    return f"Did you mean {names[nearest[0]]}?"


def misspelt(word: Any, known: Iterable[str]) -> str | None:
    """The known word that `word` misses by a slip of the fingers: two slips, if it is long."""
    key = squash(word)
    for name in known:
        target = squash(name)
        slips = 0 if len(target) < 4 else 1 if len(target) < 8 else 2
        if key != target and _is_within(key, target, slips):
            return name
    return None


def _is_within(a: str, b: str, slips: int) -> bool:
    """Whether so many insertions, deletions, changes or swaps of neighbours turn a into b."""
    if a == b:
        return True
    if not slips or abs(len(a) - len(b)) > slips:
        return False
    while a and b and a[0] == b[0]:
        a, b = a[1:], b[1:]
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    if a[:2] == b[1::-1]:
        rests.append((a[2:], b[2:]))
    return any(_is_within(x, y, slips - 1) for x, y in rests)
