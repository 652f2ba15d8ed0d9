"""The public names, the examples in the docs, and the package as others install it."""

import doctest
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import types

import pytest

import alda
from tests.support import ROOT, run

NEEDS = {"backends.md": ["duckdb", "sqlglot"], "data.md": ["pandas", "pyarrow"]}
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/**/*.md"))]


def test_public_names():
    errors = {name for name in alda.__all__ if name.endswith("Error")}
    assert all(issubclass(getattr(alda, name), alda.AldaError) for name in errors)
    assert set(alda.__all__) - errors == {
        *(
            "rules",
            "RuleSet",
            "infer",
            "Facts",
            "Derived",
            "transaction",
            "limits",
            "if_",
            "watch",
            "why",
            "load",
            "tracked",
            "refresh",
            "consistent",
            "some",
            "LiveSet",
            "BaseSet",
            "DerivedSet",
            "Proof",
            "Watch",
            "AldaWarning",
        )
    }


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```pycon" in page.read_text(encoding="utf-8")],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples_in_the_docs(page, tmp_path, monkeypatch):
    for needed in NEEDS.get(page.name, ()):
        pytest.importorskip(needed)
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {"__name__": "example"}, page.name, str(page), 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_in_the_docs(page):
    links = re.findall(
        r"\]\((?!https?:)([^)#]+)", re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    )
    assert [link for link in links if not (page.parent / link).exists()] == []


def first_example():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", readme, re.DOTALL).groups()


def test_the_readmes_first_example(capsys):
    program, output = first_example()
    run(types.ModuleType("example"), program)
    assert capsys.readouterr().out == output


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source, tmp_path):
    def call(*command, **options):
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=600, **options).stdout

    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(ROOT / "alda", project / "alda", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, project)
    pip = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    if source == "wheel":
        call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, project)
        (package,) = tmp_path.glob("*.whl")
    else:
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Release"]):
            call("git", "-c", "user.name=alda", "-c", "user.email=alda@example.invalid", *step, cwd=project)
        package = f"git+{project.as_uri()}"
    call(*pip, "install", *offline, "--target", site, package)
    assert (site / "alda" / "py.typed").exists()
    program, output = first_example()
    (tmp_path / "first.py").write_text(program)
    # Without `site`, the checkout's own editable install is out of reach.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    assert call(sys.executable, "-S", "first.py", cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}) == output
