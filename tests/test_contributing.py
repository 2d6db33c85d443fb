"""Apply the worked examples of CONTRIBUTING.md to a copy of the source, and run them."""

import re
import shutil
import subprocess
import sys

from helpers import ROOT

import comppop

BLOCK = re.compile(r'^```(python|diff|toml)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def test_the_worked_examples(city, tmp_path):
    for folder in ("comppop", "rules"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    comppop.MobilityModel(city).population(tmp_path / "town")
    scripts = [f"import comppop\nassert comppop.__file__.startswith({str(tmp_path)!r})"]
    for language, title, body in BLOCK.findall((ROOT / "CONTRIBUTING.md").read_text("utf-8")):
        if language == "diff":
            old, new = ("".join(line[1:] for line in body.splitlines(True) if line[0] != other) for other in "+-")
            text = (tmp_path / title).read_text("utf-8")
            assert text.count(old) == 1, old
            (tmp_path / title).write_text(text.replace(old, new), "utf-8")
        elif title:
            (tmp_path / title).write_text(body, "utf-8")
        else:
            scripts.append(body)
    assert len(scripts) == 5
    done = subprocess.run([sys.executable, "-c", "\n".join(scripts)], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
