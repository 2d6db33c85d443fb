"""Output folders that appear whole or not at all, and never replace someone else's files."""

import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from comppop.errors import InputError, listing

FORMAT = "comppop"
MANIFEST = "manifest.json"
REPORT, DEMO_RUNS = "report.html", ("demo-simulation", "demo-crime")
# What a folder of ours may gain after it is written, and still be ours.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest, if it is one of ours."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
    except (OSError, ValueError):
        return None
    ours = isinstance(manifest, dict) and manifest.get("format") == FORMAT and isinstance(manifest.get("files"), dict)
    return manifest if ours else None


def check_replaceable(out: Path) -> None:
    """Refuse a path that holds anything comppop did not write."""
    out = out.resolve()
    if not out.exists():
        return
    if not out.is_dir():
        raise InputError("this is a file, not a folder", "Choose another --out.", out)
    if Path.cwd().is_relative_to(out):
        raise InputError("the output cannot replace the current folder", "Choose a new folder for --out.", out)
    manifest = read_manifest(out)
    ours = [*_LITTER, *((MANIFEST, REPORT, *DEMO_RUNS, *manifest["files"]) if manifest else ())]
    if foreign := sorted(path.name for path in out.iterdir() if path.name not in ours):
        problem = f"this folder holds files that comppop did not write ({listing(foreign, 4)})"
        raise InputError(problem, "Nothing was changed. Move them, or choose another --out.", out)
    for inner in filter(Path.is_dir, out.iterdir()):
        check_replaceable(inner)


@contextmanager
def whole_folder(out: Path) -> Iterator[Path]:
    """A hidden folder beside `out` to write in. It becomes `out` if all goes well, and is removed if not."""
    check_replaceable(out)
    out = out.resolve()
    draft, old = (out.with_name(f".{out.name}.{kind}-{secrets.token_hex(4)}") for kind in ("partial", "replaced"))
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"cannot write here ({error.strerror})", "Choose another --out.", out) from None
    try:
        yield draft
        check_replaceable(out)
        if out.exists():
            out.rename(old)
        draft.rename(out)
    finally:
        if old.exists() and not out.exists():
            old.rename(out)
        for folder in (draft, old):
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def whole_file(out: Path) -> Iterator[Path]:
    """A hidden path beside `out`, with its suffix, that becomes `out` if all goes well."""
    if out.is_dir():
        raise InputError("this is a folder", "Give --out the name of a file.", out)
    draft = out.with_name(f".partial-{secrets.token_hex(4)}-{out.name}")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)
