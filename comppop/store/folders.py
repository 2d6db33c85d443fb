"""Results that appear whole or not at all. Every one is written through `result_folder` or `result_file`."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from comppop.errors import ComppopError, InputError, WriteError, reason_for
from comppop.store.kinds import MANIFEST, read_manifest
from comppop.store.replacing import LITTER, WORK, Inputs, check_file, check_folder, check_same_kind, real, same

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BAD_PLACE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENAMETOOLONG)


@contextmanager
def writing(out: str | Path) -> Iterator[None]:
    """Turn the system's refusals into errors that name the output and the mend."""
    try:
        yield
    except OSError as error:
        if isinstance(error, ComppopError):
            raise
        if error.errno in _BAD_PLACE:
            raise InputError(f"cannot write here ({reason_for(error)})", "Choose another --out.", out) from None
        if error.errno in (*_NO_ROOM, errno.EIO):
            raise WriteError(error.errno, reason_for(error), str(out)) from None
        raise


@contextmanager
def result_file(out: str | Path, inputs: Inputs, suffixes: Sequence[str] = ()) -> Iterator[Path]:
    """A path to write, which becomes `out` if all goes well and `replacing`'s rule allows it."""
    with writing(out):
        check_file(out, inputs, suffixes)
        with whole_file(real(out), Path(out).name) as draft:
            yield draft
            check_same_kind(real(out), draft)


@contextmanager
def whole_file(out: Path, name: str = "") -> Iterator[Path]:
    """For working files, which replace anything: a hidden path, ending in its name, that becomes `out`."""
    draft = out.with_name(f".partial-{secrets.token_hex(4)}-{name or out.name}")
    out.parent.mkdir(parents=True, exist_ok=True)
    draft.touch()
    try:
        yield draft
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def result_folder(
    out: str | Path, kind: str, inputs: Inputs, fingerprint: str | None = None, resume: bool = False
) -> Iterator[Path]:
    """A folder to write in, which becomes `out` if all goes well. Only one writer can have it at a time.

    Its manifest must give it this `kind`. It lies in a hidden folder. With a `fingerprint` of the inputs, that
    outlives any failure but bad input, and `resume` takes it up again.
    """
    with writing(out):
        check_ahead(out, kind, inputs)
        out = real(out)
        work = _workplace(out)
        draft, mark = work / "draft", work / "fingerprint"
        with _locked(work, out):
            _restore(work, out)
            earlier = mark.read_text() if mark.exists() else (read_manifest(out) or {}).get("fingerprint")
            keep = resume and mark.exists()
            try:
                check_folder(out, kind, inputs)
                if resume and earlier not in (None, fingerprint):
                    problem = "the spec, its inputs, the seed or comppop's version has changed since this run began"
                    raise InputError(problem, "Restore them, or run it without --resume.", out)
                keep = False
                if not resume or not mark.exists():
                    _empty(work)
                draft.mkdir(exist_ok=True)
                if fingerprint:
                    with whole_file(mark) as file:
                        file.write_text(fingerprint)
                try:
                    yield draft
                    check_folder(out, kind, inputs)
                    _install(work, out)
                except BaseException as error:
                    keep = bool(fingerprint) and not isinstance(error, InputError)
                    raise
            finally:
                _restore(work, out)
                if not keep:
                    shutil.rmtree(work, ignore_errors=True)


def check_ahead(out: str | Path | None, kind: str, inputs: Inputs) -> None:
    """Refuse before any work what `result_folder` would refuse. It must first undo a half-made exchange."""
    if out is not None:
        with writing(out):
            if not any((real(out) / WORK / name).exists() for name in ("leaving", "left")):
                check_folder(out, kind, inputs)


def _workplace(out: Path) -> Path:
    """Beside the output or, where that may be a folder that cannot be renamed, such as a volume, inside it."""
    beside, inside = out.with_name(f".{out.name}.partial"), out / WORK
    if not out.is_dir() or beside.exists():
        return beside
    fixed = os.path.ismount(out) or same(Path.cwd(), out) or not os.access(out.parent, os.W_OK)
    return inside if fixed or inside.exists() or not _entries(out) else beside


def _entries(folder: Path) -> list[Path]:
    """The manifest first. It is the first to leave and the last to arrive, so a part is never taken for the whole."""
    return sorted((path for path in folder.iterdir() if path.name not in LITTER), key=lambda p: p.name != MANIFEST)


def _install(work: Path, out: Path) -> None:
    if work.parent == out:
        return _exchange(work, out)
    try:
        if out.exists():
            out.rename(work / "replaced")
    except OSError:
        # Some mounts show themselves only by refusing to move.
        inside = out / WORK
        with _locked(inside, out):
            try:
                shutil.move(work / "draft", inside / "draft")
                _exchange(inside, out)
            finally:
                _restore(inside, out)
                shutil.rmtree(inside, ignore_errors=True)
    else:
        (work / "draft").rename(out)


def _exchange(work: Path, out: Path) -> None:
    """Replace what a folder holds, and leave the folder itself where it is."""
    (leaving := work / "leaving").mkdir()
    for path in _entries(out):
        path.rename(leaving / path.name)
    leaving.rename(work / "left")
    for path in reversed(_entries(work / "draft")):
        path.rename(out / path.name)


def _restore(work: Path, out: Path) -> None:
    """Put the earlier result back, if its replacement was cut short."""
    if (work / "replaced").exists() and not out.exists():
        (work / "replaced").rename(out)
    if (work / "left").exists() and (manifest := read_manifest(work / "draft")):
        for name in manifest["files"]:
            with suppress(FileNotFoundError):
                (out / name).rename(work / "draft" / name)
        (work / "left").rename(work / "leaving")
    if (work / "leaving").exists():
        for path in reversed(_entries(work / "leaving")):
            path.rename(out / path.name)
        (work / "leaving").rmdir()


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

    work.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(work / "lock", timeout=0).acquire()
    except Timeout:
        raise InputError("another run is writing this folder", "Wait for it, or choose another --out.", out) from None
    with lock:
        yield
