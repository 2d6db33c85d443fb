from helpers import run

from comppop.cli.options import TASKS


def test_a_build_ends_briefly_unless_it_is_verbose(town_folder, tmp_path):
    brief, full = (
        run("build", town_folder / "spec.toml", "--out", "my city", *more, cwd=tmp_path) for more in ([], ["-v"])
    )
    ending = [line for line in brief[brief.index("Built ") :].splitlines() if not line.endswith("...")]
    assert "600 households" in ending[0] and "table" in ending[1]
    assert all(line.startswith("Warning: ") for line in ending[2:-1])
    assert ending[-1] == "Next: comppop explore 'my city', or comppop report 'my city'"
    assert "Declared" in full and "Declared" not in brief


def test_help_puts_every_command_under_a_task():
    text = run("--help")
    assert all(f"{task}:" in text for task in TASKS) and "Other:" not in text
