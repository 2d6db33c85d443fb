"""Generate the reference pages and the JSON Schemas from the code."""

from pathlib import Path

from tools.reference.commands import commands_page
from tools.reference.key_pages import key_pages
from tools.reference.python_api import python_page
from tools.reference.schemas import schemas

ROOT = Path(__file__).resolve().parents[2]
PAGES, SCHEMAS = Path("docs/reference"), Path("comppop/schemas")
# This goes below the title, which MkDocs finds only on the first line.
_MARK = "\n\n<!-- Generated from the code by `make reference`. Edit the code, and not this page. -->\n\n"


def generated() -> dict[Path, str]:
    """The text of every generated file, by its path in the repository."""
    pages = {"python.md": python_page(), "commands.md": commands_page(), **key_pages()}
    files = {PAGES / name: text.replace("\n\n", _MARK, 1) for name, text in pages.items()}
    return files | {SCHEMAS / name: text for name, text in schemas().items()}


def stale(files: dict[Path, str], root: Path = ROOT) -> list[Path]:
    """The files that are absent or differ, and the schemas that nothing generates."""
    spare = {path.relative_to(root) for path in (root / SCHEMAS).glob("*.json")} - set(files)
    same = {
        path for path, text in files.items() if (root / path).is_file() and (root / path).read_text("utf-8") == text
    }
    return sorted(set(files) - same | spare)
