"""The parts of the validation page that come from the runs: its tables, and the figures that it shows."""

import re
import shutil
from pathlib import Path

from parlep.errors import InputError
from parlep.storage.disk import writing

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
END = "<!-- to here -->"


def update(page: Path, results: Path, density: bool = False) -> None:
    begin = f"<!-- scripts/reproduce {'--density ' if density else ''}--update-docs writes from here -->"
    with writing(page):
        before, _, rest = page.read_text(encoding="utf-8").partition(begin)
        _, found, after = rest.partition(END)
        if not found:
            raise InputError(f"{page} has no place for the tables; put them between the lines {begin} and {END}")
        for name in re.findall(r"\(images/(figure-[\w-]+\.png)\)", "" if density else before + after):
            shutil.copyfile(results / name, page.parent / "images" / name)
        tables = (results / "table.md").read_text(encoding="utf-8")
        page.write_text(f"{before}{begin}\n\n{tables}\n{END}{after}", encoding="utf-8")
