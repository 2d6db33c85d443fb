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
MANIFEST, PARTS = "manifest.json", "part-*.parquet"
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
    if foreign := sorted(
        path.name
        for path in out.iterdir()
        if path.name not in ours and not (out.suffix == ".parquet" and path.match(PARTS))
    ):
        problem = f"this folder holds files that comppop did not write ({listing(foreign, 4)})"
        raise InputError(problem, "Nothing was changed. Move them, or choose another --out.", out)
    for inner in filter(Path.is_dir, out.iterdir()):
        check_replaceable(inner)


@contextmanager
def whole_folder(out: Path, fingerprint: str | None = None, resume: bool = False) -> Iterator[Path]:
    """A folder to write in, which becomes `out` if all goes well. Only one writer can have it at a time.

    It lies in a hidden folder beside `out`. With a `fingerprint` of the inputs, that outlives any failure but bad
    input, and `resume` takes it up again.
    """
    check_replaceable(out)
    out = out.resolve()
    work = out.with_name(f".{out.name}.partial")
    draft, old, mark = work / "draft", work / "replaced", work / "fingerprint"
    with _locked(work, out):
        if old.exists() and not out.exists():
            old.rename(out)
        earlier = mark.read_text() if mark.exists() else (read_manifest(out) or {}).get("fingerprint")
        keep = resume and mark.exists()
        try:
            if resume and earlier not in (None, fingerprint):
                problem = "the spec, its inputs, the seed or comppop's version has changed since this build began"
                raise InputError(problem, "Restore them, or build without --resume.", out)
            keep = False
            if not resume or not mark.exists():
                _empty(work)
            draft.mkdir(exist_ok=True)
            if fingerprint:
                with whole_file(mark) as file:
                    file.write_text(fingerprint)
            try:
                yield draft
                check_replaceable(out)
                if out.exists():
                    out.rename(old)
                draft.rename(out)
            except BaseException as error:
                keep = bool(fingerprint) and not isinstance(error, InputError)
                raise
        finally:
            if old.exists() and not out.exists():
                old.rename(out)
            if not keep:
                shutil.rmtree(work, ignore_errors=True)


def _empty(work: Path) -> None:
    """The fingerprint goes first, so that what is half removed can never be resumed."""
    for path in sorted(work.iterdir(), key=lambda path: path.name != "fingerprint"):
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name != "lock":
            path.unlink()


@contextmanager
def _locked(work: Path, out: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however that happens."""
    from filelock import FileLock, Timeout

    try:
        work.mkdir(parents=True, exist_ok=True)
        lock = FileLock(work / "lock", timeout=0).acquire()
    except Timeout:
        raise InputError("another run is writing this folder", "Wait for it, or choose another --out.", out) from None
    except OSError as error:
        raise InputError(f"cannot write here ({error.strerror})", "Choose another --out.", out) from None
    with lock:
        yield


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
