"""What the benchmarks share: the real cases, a scratch folder, and PopulationSim's cost on this machine."""

import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from measure import ROOT, Cost, comppop, median, once, warm


@dataclass
class Bench:
    shared: Path
    scratch: Path
    repeats: int
    _rival: dict[tuple[str, bool], Cost] = field(default_factory=dict)

    def build(self, case: str, *flags: object) -> list[object]:
        spec, data = ROOT / "scenarios" / case / "build.toml", self.shared / "data" / case
        return comppop(
            "build", spec, "--out", self.scratch / case, *(("--data", data) if data.is_dir() else ()), *flags
        )

    def population(self, case: str) -> Path:
        if not (self.scratch / case).exists():
            once(self.build(case))
        return self.scratch / case

    def scored_build(self, case: str, *flags: object) -> Cost:
        """A time counts only if the result meets every scoring target."""
        cost = warm(self.build(case, *flags), self.repeats)
        once([sys.executable, self.shared / "bin" / "score", case, self.scratch / case])
        return cost

    def populationsim(self, case: str, two_processes: bool) -> Cost:
        if (case, two_processes) not in self._rival:
            project = shutil.copytree(
                self.shared / "data" / case, self.scratch / "rival", copy_function=shutil.copyfile
            )
            project.chmod(0o755)
            configs = ["-c", "configs_mp"] * two_processes + ["-c", "configs"]
            costs = []
            for n in range(1 + self.repeats):
                (project / f"out{n}").mkdir()
                costs.append(once([_populationsim(), *configs, "-d", "data", "-o", f"out{n}"], project))
            self._rival[case, two_processes] = median(costs[1:])
            project.rename(self.scratch / f"rival-{case}-{two_processes}")
        return self._rival[case, two_processes]


def _populationsim() -> Path:
    """It needs NumPy 1, so it has an environment of its own."""
    venv = ROOT / ".venv-populationsim"
    if not (venv / "bin" / "populationsim").exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
        subprocess.run([venv / "bin" / "pip", "install", "--quiet", "populationsim==0.10.0"], check=True)
    return venv / "bin" / "populationsim"
