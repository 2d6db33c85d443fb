"""The one expression language, for table cells, derived columns, filters and rules."""

from comppop.expressions.bands import Band, band_edges, parse_band
from comppop.expressions.columns import Column, as_column, find_name, fold
from comppop.expressions.evaluate import Scope, evaluate, evaluate_mask, evaluate_numbers
from comppop.expressions.parser import parse
from comppop.expressions.tree import Call, Name, Node, Number, Text, names

__all__ = [
    "Band",
    "Call",
    "Column",
    "Name",
    "Node",
    "Number",
    "Scope",
    "Text",
    "as_column",
    "band_edges",
    "evaluate",
    "evaluate_mask",
    "evaluate_numbers",
    "find_name",
    "fold",
    "names",
    "parse",
    "parse_band",
]
