"""Each case in mistakes.txt is a small program, a line of dashes, and all that the user is then told."""

import warnings
from pathlib import Path

import pytest

from alda import AldaError
from tests.support import module

CASES = {
    case.partition("\n")[0]: case.partition("\n")[2].split("---\n")
    for case in ("\n" + Path(__file__).with_name("mistakes.txt").read_text(encoding="utf-8")).split("\n=== ")[1:]
}


def told(source):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((AldaError, Warning)) as caught:
            module(source, "app.py")
    return f"{caught.type.__name__}: {caught.value}"


@pytest.mark.parametrize("name", CASES)
def test_message(name):
    source, expected = CASES[name]
    assert told(source) == expected.rstrip("\n")
