"""The reference, the tutorial and the guide for contributors keep up with the code."""

import inspect
import pkgutil
import re
from importlib import import_module

import pytest

import alda
from tests.support import ROOT


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("package", ["alda", "alda.io", "alda.store", "alda.backends"])
def test_the_reference_has_every_public_name(package):
    entries = [pkgutil.resolve_name(name) for name in re.findall(r"^::: (\S+)", text_of("docs/reference.md"), re.M)]
    module = import_module(package)
    public = {name: getattr(module, name) for name in module.__all__ if name != "__version__"}
    assert [name for name, value in public.items() if value not in entries] == []
    assert [name for name, value in public.items() if not inspect.cleandoc(value.__doc__ or "")] == []


def test_the_tutorial_names_the_wheel_of_this_version():
    assert re.findall(r"alda-([^-]+)-py3", text_of("docs/tutorial.md")) == [alda.__version__]


def test_the_files_that_contributors_are_sent_to_exist():
    paths = re.findall(r"`((?:alda|docs|tests|\.ci)/[\w./]*)`", text_of("CONTRIBUTING.md"))
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []
