"""Programs from Soufflé's own tests give the rows that Soufflé gives."""

import pytest

from alda.cli.main import main
from tests.support import SHARED

FOLDERS = sorted(path.parent for path in SHARED.glob("data/souffle/*/*.dl") if path.stem == path.parent.name)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_program(folder, tmp_path):
    facts = folder / "facts" if (folder / "facts").is_dir() else folder
    assert main(["run", str(folder / f"{folder.name}.dl"), "-F", str(facts), "-D", str(tmp_path), "--seconds=300"]) == 0
    written, expected = (
        {file.name: sorted(file.read_bytes().splitlines()) for file in place.glob("*.csv")}
        for place in (tmp_path, folder)
    )
    assert written == expected
