"""When a note on what a reader left out, added or rescaled is a warning."""

from comppop.errors import Caution

MATERIAL_SHARE = 0.01


def weighed(note: str, amount: float, whole: float) -> str:
    """The note, as a warning if the amount is more than 1% of the whole."""
    return Caution(note) if abs(amount) > MATERIAL_SHARE * abs(whole) else note
