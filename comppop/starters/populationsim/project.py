"""Import a project: a spec for each of its runs, and a copy of its data."""

import tomllib
from pathlib import Path
from typing import Any

from comppop.errors import Caution, InputError
from comppop.spec.build import Spec
from comppop.spec.loading import validated
from comppop.starters.folders import Starter, write_new
from comppop.starters.populationsim.inputs import Inputs
from comppop.starters.populationsim.settings import (
    Folders,
    Project,
    open_project,
    read_settings,
    step_name,
    untranslated,
)
from comppop.starters.populationsim.spec import Run, spec_text
from comppop.store.toml_text import toml_comment


def import_populationsim(
    source: str | Path, out: str | Path, *, configs: Folders = None, data: Folders = None, settings: str | None = None
) -> Starter:
    """Turn a PopulationSim project into `build.toml` and a copy of its data. A repop run becomes `repop.toml`.

    The notes name every setting that was not translated. The controls' Python is read, but never run.

    Args:
        source: The project's folder.
        out: The folder to write in. Nothing in it is replaced.
        configs: Its folders of settings, in the order of PopulationSim's `-c`. By default, `configs`.
        data: Its folders of data, in the order of PopulationSim's `-d`. By default, `data`.
        settings: The name of its settings file. By default, `settings.yaml`.
    """
    project = open_project(Path(source), configs, data, settings)
    try:
        notes = untranslated(project)
        inputs = Inputs(project.data, notes)
        texts = _specs(project, inputs, notes)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        problem = (
            f"the setting {error} is missing" if isinstance(error, KeyError) else f"a setting is malformed ({error})"
        )
        more = " These settings inherit, so name the next folder with another -c."
        mend = "Add or mend it." + more * (project.settings.get("inherit_settings") is True)
        raise InputError(problem, mend, project.path) from None
    for text in texts.values():
        validated(tomllib.loads(text), Spec, project.path)
    notes = list(dict.fromkeys(notes))
    heading = "".join(f"{toml_comment(line)}\n" for line in ("Imported from a PopulationSim project.", *notes))
    write_new(Path(out), {name: f"{heading}{text.rstrip()}\n".encode() for name, text in texts.items()} | inputs.copies)
    if "repop.toml" in texts:
        notes.append(f"To repopulate zones of a built city: comppop repopulate DIR {Path(out, 'repop.toml')} --out NEW")
    return Starter(Path(out) / next(iter(texts)), notes)


def _specs(project: Project, inputs: Inputs, notes: list[str]) -> dict[str, str]:
    """The text of each run's spec, by the name of its file."""
    settings, texts = project.settings, {}
    listed, steps = _listed(settings["input_table_list"]), (settings.get("repop") or {}).get("steps") or ()
    if "repop_setup_data_structures" in map(step_name, project.steps):
        # PopulationSim takes the seed from the base run's pipeline. Here it comes from the base run's settings.
        steps = project.steps
        for folder in project.configs:
            if (folder / "settings.yaml").is_file():
                listed = _listed(read_settings("settings.yaml", [folder]).get("input_table_list") or []) | listed
    else:
        run = Run(project, inputs, listed, settings.get("control_file_name", "controls.csv"))
        texts["build.toml"] = spec_text(run, notes)
    if steps:
        arguments = dict(_argument(part) for step in steps for part in step.partition(".")[2].split(";"))
        listed = listed | _listed(settings[arguments.get("table_list", "input_table_list")])
        mode = "add" if arguments.get("append", "false").lower() == "true" else "replace"
        run = Run(project, inputs, listed, settings.get("repop_control_file_name", "repop_controls.csv"), mode)
        own: list[str] = []
        try:
            texts["repop.toml"] = spec_text(run, own)
        except InputError as error:
            # A project often keeps the example's repop settings without their files. Its base run still imports.
            if not texts:
                raise
            own = [Caution(f"Not translated: the repop run, because of {error}")]
        notes += own
    elif unused := [name for name in settings if str(name).startswith("repop")]:
        notes.append(f"Not translated, as no repop steps are listed: {', '.join(unused)}.")
    return texts


def _listed(entries: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {entry["tablename"]: entry for entry in entries}


def _argument(text: str) -> tuple[str, str]:
    """`append` and `append=True` are the same."""
    name, _, value = text.partition("=")
    return name.strip(), value.strip() or "true"
