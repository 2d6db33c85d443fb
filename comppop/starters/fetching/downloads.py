"""Download one file into the cache. Nothing enters the cache until its content has been checked."""

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from comppop.errors import ComppopError, InputError
from comppop.store.folders import whole_file

Progress = Callable[[str, int, int], None]

_PAUSES = (1, 4, 15)
_TIMEOUT = 120
_PASSING = (408, 429, 500, 502, 503, 504)


@dataclass(frozen=True)
class Download:
    """`fault` says what is wrong with a copy, if anything. `absent` is the mend if the server has no such file."""

    name: str
    address: str
    fault: Callable[[Path], str | None]
    absent: str
    keyed: bool = False


class _PassingError(Exception):
    """A failure that another try may not meet."""


@dataclass
class _Bar:
    """The progress bar that Pooch expects."""

    stage: str
    progress: Progress
    total: int = 0
    done: int = 0

    def update(self, size: int) -> None:
        self.done += size
        self.progress(self.stage, self.done, max(self.total, self.done + 1))

    def reset(self) -> None:
        self.done = 0

    def close(self) -> None:
        self.progress(self.stage, 1, 1)


def cached(item: Download, cache: Path, key: str | None, refresh: bool, progress: Progress) -> tuple[Path, bool]:
    """The file's place in the cache, and whether it was there already."""
    path = cache / f"{hashlib.sha256(item.address.encode()).hexdigest()[:16]}-{item.name}"
    if path.is_file() and not refresh and item.fault(path) is None:
        return path, True
    for pause in (*_PAUSES, None):
        try:
            with whole_file(path) as draft:
                _download(item, draft, key if item.keyed else None, progress)
            break
        except _PassingError as error:
            if pause is None:
                raise ComppopError(
                    f"{item.address}: {error}, in each of {len(_PAUSES) + 1} tries. "
                    "Run the command again later. The files that did arrive are kept in the cache."
                ) from None
            time.sleep(pause)
    return path, False


def _download(item: Download, draft: Path, key: str | None, progress: Progress) -> None:
    """The library's own messages are not passed on, because they quote the key."""
    import pooch
    import requests

    bar = _Bar(f"Downloading {item.name}", progress)
    download = pooch.HTTPDownloader(bar, chunk_size=2**16, timeout=_TIMEOUT, params={"key": key} if key else None)
    try:
        download(item.address, str(draft), None)
    except requests.HTTPError as error:
        status = error.response.status_code if error.response is not None else 500
        if status in _PASSING:
            raise _PassingError(f"the server answered with the error {status}") from None
        if status in (400, 404, 410):
            raise InputError(f"the server has no such file (error {status})", item.absent, item.address) from None
        raise ComppopError(f"{item.address}: the server refused the request (error {status}).") from None
    except requests.exceptions.SSLError:
        raise ComppopError(f"{item.address}: a secure connection to the server could not be made.") from None
    except requests.exceptions.ChunkedEncodingError:
        raise _PassingError("the file was cut short") from None
    except requests.RequestException:
        raise _PassingError(f"{urlsplit(item.address).netloc} could not be reached, or stopped answering") from None
    with draft.open("rb") as file:
        start = file.read(2**16).removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    if not start:
        raise InputError("the server has no data for this request", item.absent, item.address)
    if start.startswith(b"<"):
        if item.keyed and any(words in start for words in (b"invalid key", b"missing key", b"key_signup")):
            mend = "Get one at https://api.census.gov/data/key_signup.html, and set CENSUS_API_KEY or give --key."
            raise InputError("the server " + ("refused the key" if key else "asks for a key"), mend, item.address)
        raise _PassingError("the server sent a web page in place of the data")
    if fault := item.fault(draft):
        raise _PassingError(fault)
