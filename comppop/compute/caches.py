"""Somewhere for libraries to keep their caches when neither the install nor the home folder can be written."""

import os
import sys
from pathlib import Path

_WITH_KERNELS = ("synthesis", "linking", "mobility")


def find_kernel_cache() -> None:
    """Numba refuses to define a kernel that it cannot cache. The variable reaches worker processes too."""
    package, given = Path(__file__).parents[1], os.environ.get("NUMBA_CACHE_DIR")
    if (given and _writable(Path(given))) or all(_writable(package / name / "__pycache__") for name in _WITH_KERNELS):
        return
    if not _writable(_user_folder("XDG_CACHE_HOME", ".cache") / "numba"):
        os.environ["NUMBA_CACHE_DIR"] = str(_temporary() / "numba")
        if numba := sys.modules.get("numba"):
            numba.config.reload_config()


def find_font_cache() -> None:
    """Left alone, Matplotlib would complain, and list the fonts again on every run."""
    usual = _user_folder("XDG_CACHE_HOME", ".cache"), _user_folder("XDG_CONFIG_HOME", ".config")
    if "MPLCONFIGDIR" not in os.environ and not all(_writable(folder / "matplotlib") for folder in usual):
        os.environ["MPLCONFIGDIR"] = str(_temporary() / "matplotlib")


def _user_folder(variable: str, name: str) -> Path:
    return Path(os.environ.get(variable) or os.path.expanduser(f"~/{name}"))  # noqa: PTH111 (there may be no home)


def _writable(folder: Path) -> bool:
    """Whether the folder can be written, or made."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _temporary() -> Path:
    """A cache holds code, so it is used again only if nobody else could have written it."""
    import tempfile

    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"comppop-cache-{os.getuid()}"
        if not os.path.lexists(folder):
            folder.mkdir(0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077 and folder.is_dir():
            return folder
    return Path(tempfile.mkdtemp(prefix="comppop-cache-"))
