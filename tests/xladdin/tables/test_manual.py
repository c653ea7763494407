import doctest
from pathlib import Path

PAGE = Path(__file__).parents[3] / "docs" / "inputs.md"


def test_the_examples_in_the_manual_give_what_it_shows():
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testfile(str(PAGE), False, optionflags=flags, encoding="utf-8")
    assert result.attempted and not result.failed
