"""The files that a project asks for, as the `[export.populationsim]` section of a spec."""

from pathlib import Path
from typing import Any

from comppop.errors import listing
from comppop.spec.export import PopulationSimFiles
from comppop.starters.populationsim.inputs import Input
from comppop.starters.populationsim.settings import Project


def export_section(project: Project, seeds: dict[str, Input], fractional: bool, notes: list[str]) -> dict[str, Any]:
    settings = project.settings
    section = {name: settings[name] for name in ("geographies", "seed_geography")}
    section["seed_id"] = settings["household_id_col"]
    synthetic = settings.get("output_synthetic_population") or {}
    if synthetic and fractional:
        notes.append("Not translated: output_synthetic_population, which PopulationSim too ignores for weights.")
    elif synthetic:
        section["household_id"] = synthetic.get("household_id", "HH_ID")
        for name in (name for name in seeds if name in synthetic):
            asked = list(map(str, synthetic[name].get("columns") or ()))
            if absent := [column for column in asked if column not in seeds[name].columns]:
                notes.append(f"Not translated: the output columns {listing(absent)}, which the {name} do not have.")
            file = Path(str(synthetic[name].get("filename", f"{name}.csv"))).name
            section[name] = {"file": file, "columns": [column for column in asked if column not in absent]}
    # PopulationSim leaves this column in its files unless it groups households.
    section |= {} if fractional or settings.get("GROUP_BY_INCIDENCE_SIGNATURE") else {"integer_weight": True}
    if traced := settings.get("trace_geography"):
        section["trace"] = {name: str(code) for name, code in traced.items()}
    return section | _tables(project, PopulationSimFiles(**section), fractional, notes)


def _tables(project: Project, files: PopulationSimFiles, fractional: bool, notes: list[str]) -> dict[str, Any]:
    """Weights are the whole result of survey weighting, so they are written even if they are not asked for."""
    asked = project.settings.get("output_tables") or {}
    names = [name if isinstance(name, str) else name["tablename"] for name in asked.get("tables") or ()]
    made = [name for name in files.possible_tables(fractional) if project.runs("summarize") or "summary_" not in name]
    if asked.get("action") == "skip" or (asked and asked.get("tables") is None):
        names = [name for name in made if name not in names]
        notes.append("Not translated: in output_tables, PopulationSim's working tables. Its results are exported.")
    if left := [name for name in names if name not in made]:
        notes.append(f"Not translated: the output tables {listing(left, len(left))}, which this build does not make.")
    if keys := [key for key in asked if key not in ("action", "tables", "prefix")]:
        notes.append(f"Not translated: {listing(keys)} in output_tables.")
    tables = [name for name in names if name in made]
    if fractional and (finest := f"{files.geographies[-1]}_weights") not in tables:
        tables.append(finest)
    return {"prefix": asked.get("prefix"), "tables": tables or None}
