"""Say what became of a result that is either printed or written."""

from pathlib import Path
from typing import TYPE_CHECKING

from comppop.cli.display import show_frame

if TYPE_CHECKING:
    import pandas as pd


def show_result(result: "pd.DataFrame | str", out: Path | None) -> None:
    if out is not None:
        print(f"Wrote {out}")
    elif isinstance(result, str):
        print(result)
    else:
        show_frame(result)
