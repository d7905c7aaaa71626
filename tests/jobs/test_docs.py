"""The examples in the README and the docs run, page by page, in an empty folder.

`bash` and `python` blocks are run in order, and a `toml` block that starts with `# NAME.toml` is saved under that
name. Blocks marked `sh` are for a site's own cluster.
"""

import re
import shlex
import subprocess
import sys

import pytest
from launch import ROOT, finish, started

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
KINDS = {"bash", "python", "toml", "sh", "text"}
DRIVER = """
import ast, pathlib, subprocess, sys
namespace = {"__name__": "__main__"}
for kind, text in ast.literal_eval(sys.argv[1]):
    if kind == "python":
        exec(compile(text, text, "exec"), namespace)
    elif kind == "bash":
        subprocess.run(["bash", "-euo", "pipefail", "-c", text], check=True, env=ENVIRONMENT)
    elif kind == "toml" and (name := text.partition("\\n")[0].removeprefix("# ")).endswith(".toml"):
        pathlib.Path(name).write_text(text)
"""


def blocks(text):
    return re.findall(r"^```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)


def run_blocks(found, folder, status=0):
    (folder / "scripts").mkdir()
    for script in ROOT.glob("scripts/*"):
        # scripts/test is what is running this.
        words = [str(script), "--help"] if script.name == "test" else [str(script)]
        (folder / "scripts" / script.name).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        (folder / "scripts" / script.name).chmod(0o755)
    (folder / ".venv").symlink_to(sys.prefix)
    # Once Python has started MPI, its environment would mislead a later mpirun.
    driver = "import os; ENVIRONMENT = dict(os.environ)" + DRIVER
    with started([sys.executable, "-c", driver, repr(found)], cwd=folder, stdout=subprocess.DEVNULL) as process:
        finish(process, status)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path):
    found = blocks(page.read_text())
    assert {kind for kind, _ in found} <= KINDS
    run_blocks(found, tmp_path)


@pytest.mark.parametrize("block", [("bash", "false\ntrue\n"), ("python", "1/0\n")])
def test_a_broken_example_fails(block, tmp_path):
    run_blocks([block], tmp_path, status=1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], path


def test_the_readme_lists_every_page_and_the_python_page_every_name():
    import parlep

    readme, python = (ROOT / "README.md").read_text(), (ROOT / "docs/python.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [name for name in parlep.__all__ if not re.search(rf"^\| `{name}\b", python, re.MULTILINE)] == []
