"""Write the reference pages and the JSON Schemas, or check that they are up to date."""

import argparse
import sys

from tools.reference import ROOT, generated, stale
from tools.reference.docstrings import UndescribedError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.reference", description=__doc__)
    parser.add_argument("--check", action="store_true", help="Write nothing, and fail if any file is stale.")
    check = parser.parse_args().check
    try:
        files = generated()
    except UndescribedError as error:
        sys.exit(f"error: {error}")
    changed = stale(files)
    if check and changed:
        sys.exit(f"error: these files are stale: {', '.join(map(str, changed))}. Run `make reference`.")
    for path in changed:
        if path in files:
            (ROOT / path).parent.mkdir(parents=True, exist_ok=True)
            (ROOT / path).write_text(files[path], "utf-8", newline="\n")
        else:
            (ROOT / path).unlink()
        print(f"{'Wrote' if path in files else 'Removed'} {path}")


if __name__ == "__main__":
    main()
