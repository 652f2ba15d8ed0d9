"""Builds the page in `playground/dist`, a folder that any static server can serve. It needs `npm ci` first."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

HERE = Path(__file__).resolve().parent
ROOT, SITE, MODULES = HERE.parent, HERE / "dist", HERE / "node_modules"

DEPENDENCIES = ("lark==1.3.1", "wrapt==2.5.2")
PYODIDE = ("pyodide.mjs", "pyodide.asm.mjs", "pyodide.asm.wasm", "pyodide-lock.json", "python_stdlib.zip")


def build_page() -> None:
    sources = [HERE / "page" / name for name in ("main.js", "worker.js", "style.css")]
    options = ["--bundle", "--minify", "--format=esm", "--log-level=warning", f"--outdir={SITE}"]
    subprocess.run([MODULES / ".bin" / "esbuild", *sources, *options], check=True)
    shutil.copy(HERE / "page" / "index.html", SITE)


def copy_pyodide(folder: Path) -> None:
    folder.mkdir()
    for name in PYODIDE:
        shutil.copy(MODULES / "pyodide" / name, folder)


def build_packages(folder: Path) -> None:
    """The archives that the worker unpacks, and a list of them: alda's wheel, its dependencies and the bridge."""
    # setuptools keeps deleted modules in its build folder, so the wheel is made from a fresh copy.
    with TemporaryDirectory() as project:
        shutil.copytree(ROOT / "alda", Path(project, "alda"), ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, project)
        _pip("wheel", "--wheel-dir", folder, project)
    _pip("download", "--only-binary=:all:", "--platform=any", "--dest", folder, *DEPENDENCIES)
    with ZipFile(folder / "bridge.zip", "w") as archive:
        for path in (HERE / "__init__.py", *HERE.glob("bridge/*.py")):
            archive.write(path, path.relative_to(ROOT))
    names = sorted(path.name for path in folder.iterdir())
    (folder / "index.json").write_text(json.dumps(names), encoding="utf-8")


def _pip(command: str, *arguments: str | Path) -> None:
    quietly = ("--quiet", "--disable-pip-version-check")
    subprocess.run([sys.executable, "-m", "pip", command, *quietly, "--no-deps", *arguments], check=True)


if __name__ == "__main__":
    shutil.rmtree(SITE, ignore_errors=True)
    build_page()
    copy_pyodide(SITE / "pyodide")
    build_packages(SITE / "packages")
