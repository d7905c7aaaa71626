"""The gallery is whole, and the citation file is that of this version."""

import re
import shlex
from pathlib import Path

import parlep
from parlep import examples
from parlep.case import load

ROOT = Path(__file__).resolve().parent.parent


def test_each_bundled_case_has_a_picture_and_a_command_that_loads():
    rows = re.findall(r"\((images/gallery/\S+)\) \| `parlep run (.*?)`", (ROOT / "docs/gallery.md").read_text())
    assert [command.split()[0] for _, command in rows] == list(examples.names())
    for picture, command in rows:
        name, *options = shlex.split(command)
        assert (ROOT / "docs" / picture).is_file(), f"run python docs/images/draw.py {name}"
        assert load(name, options[1::2]).end > 0


def test_the_citation_names_this_version():
    assert f"\nversion: {parlep.__version__}\n" in (ROOT / "CITATION.cff").read_text()
