"""Prints pip constraints that pin each dependency to the lowest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

DEVELOPMENT = (
    "playground",
    "test",
    "test-extras",
    "bench",
    "lint",
)  # Users do not install these extras, so they need no bounds.

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [listed for extra, listed in project["optional-dependencies"].items() if extra not in DEVELOPMENT]
for requirement in sorted(set(project["dependencies"]).union(*extras)):
    if bound := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
    elif not requirement.startswith("alda["):
        sys.exit(f"`{requirement}` in pyproject.toml needs a lower bound, written as `name>=version`.")
