"""A MkDocs hook that lays the site out as the repository is, so that one relative link works in both.

The site has the README, all of docs/, and every file that a page links to. A Python file becomes a page of its own.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parent.parent
# Code is matched too, so that what looks like a link inside it is passed over.
LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?!\w+:)(?P<target>[^)#\s]+)", re.DOTALL)


def on_files(files, config):
    waiting = ["README.md"]
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
        waiting.append(f"docs/{file.src_uri}")
    seen = set()
    while waiting:
        path = waiting.pop()
        if path not in seen and (ROOT / path).is_file():  # MkDocs itself reports a link to anything else
            seen.add(path)
            files.append(site_file(path, config))
            waiting += linked_from(path)
    return files


def on_page_markdown(markdown, **_):
    """Points each link to a Python file at that file's page, and undoes an escape that only git hosts need."""
    markdown = re.sub(r"`[^`\n]*`", lambda code: code[0].replace("\\|", "|"), markdown)  # a bar in a table's code
    return LINK.sub(lambda link: f"{link[0]}.md" if (link["target"] or "").endswith(".py") else link[0], markdown)


def site_file(path, config):
    if path.endswith(".py"):
        page = f"# `{path}`\n\n````python\n{(ROOT / path).read_text(encoding='utf-8')}````\n"
        return File.generated(config, f"{path}.md", content=page, inclusion=InclusionLevel.NOT_IN_NAV)
    # A page of docs/ must be in the navigation, and one from elsewhere may be.
    inclusion = InclusionLevel.INCLUDED if path.startswith("docs/") else InclusionLevel.NOT_IN_NAV
    return File(path, str(ROOT), config.site_dir, config.use_directory_urls, inclusion=inclusion)


def linked_from(path):
    if not path.endswith(".md"):
        return []
    targets = filter(None, LINK.findall((ROOT / path).read_text(encoding="utf-8")))
    linked = [posixpath.normpath(posixpath.join(posixpath.dirname(path), target)) for target in targets]
    return [each for each in linked if not each.startswith("../")]
