import subprocess
import sys
import zipfile

from helpers import ROOT


def test_the_wheel_finds_its_own_rules_scenarios_and_data(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    script = """
from comppop.pipeline.plan.plan import make_plan
from comppop.spec.shipped import shipped
print(make_plan(shipped("scenarios") / "hamilton" / "build.toml", None).links[0].file)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith(str(tmp_path.resolve() / "comppop" / "shipped")), done.stderr
