"""Run each page's examples in order, in a folder of its own.

A block with `title="NAME"` is written to that file. `sh` and `python` blocks run. `console` blocks, which install
software or need outside data, do not. `demo` holds the demo's population.
"""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest
from helpers import ROOT, run

BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, demo_folder, tmp_path):
    (tmp_path / "demo").symlink_to(demo_folder)
    text = page.read_text("utf-8")
    for language, title, body in BLOCK.findall(text):
        if title:
            (tmp_path / title).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / title).write_text(body, "utf-8")
        elif language == "toml":
            assert tomllib.loads(body)
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "comppop"
                run(*arguments, cwd=tmp_path)
        elif language == "python":
            done = subprocess.run([sys.executable, "-c", body], cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
