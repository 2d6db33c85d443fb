"""Translate a pandas expression of PopulationSim's into ours. It is parsed, and never run."""

import ast
import math
import re

from comppop import limits

_SIGNS = {
    ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=",
    ast.BitAnd: "and", ast.BitOr: "or",
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
}  # fmt: skip


class UntranslatableError(ValueError):
    pass


def column_name(name: str) -> str:
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in ("where", "or", "and", "not", "in", "true", "false")
    return name if plain else f"`{name}`"


def quoted(text: str) -> str:
    if "'" in text and '"' in text:
        raise UntranslatableError(f"the text {text} has both kinds of quote")
    return f'"{text}"' if "'" in text else f"'{text}'"


def translate(source: str, table: str) -> tuple[str, list[str]]:
    """Our expression, and the columns of `table` that it reads."""
    if len(source) > limits.EXPRESSION_LENGTH:
        raise UntranslatableError("it is too long")
    columns: list[str] = []
    try:
        return _text(ast.parse(source.strip(), mode="eval").body, table, columns, top=True), list(
            dict.fromkeys(columns)
        )
    except (SyntaxError, RecursionError, MemoryError):
        raise UntranslatableError("it is not an expression") from None


def _text(node: ast.expr, table: str, columns: list[str], top: bool = False) -> str:
    def part(inner: ast.expr) -> str:
        return _text(inner, table, columns)

    def wrapped(text: str) -> str:
        return text if top else f"({text})"

    match node:
        case ast.Constant(value=bool(truth)):
            return str(truth).lower()
        case ast.Constant(value=int(number) | float(number)) if math.isfinite(number):
            return repr(number)
        case ast.Constant(value=str(text)):
            return quoted(text)
        case ast.Attribute(value=ast.Name(id="np" | "numpy"), attr="inf" | "Inf"):
            return "1e308"
        case (
            ast.Attribute(value=ast.Name(id=owner), attr=name)
            | ast.Subscript(value=ast.Name(id=owner), slice=ast.Constant(value=str(name)))
        ) if owner == table and "`" not in name:
            columns.append(name)
            return column_name(name)
        case ast.UnaryOp(op=ast.USub() | ast.Invert() as sign, operand=operand):
            return f"-{part(operand)}" if isinstance(sign, ast.USub) else wrapped(f"not {part(operand)}")
        case ast.Compare(left=left, ops=[ast.NotEq()], comparators=[right]):
            # In pandas a missing value differs from everything.
            return wrapped(f"not ({part(left)} == {part(right)})")
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _SIGNS:
            return wrapped(f"{part(left)} {_SIGNS[type(op)]} {part(right)}")
        case ast.BinOp(left=left, op=binary, right=right) if type(binary) in _SIGNS:
            return wrapped(f"{part(left)} {_SIGNS[type(binary)]} {part(right)}")
        case ast.Call(func=ast.Attribute(value=subject, attr=method), args=arguments, keywords=[]):
            match method, arguments:
                case "isna" | "isnull", []:
                    return f"missing({part(subject)})"
                case "notna" | "notnull", []:
                    return wrapped(f"not missing({part(subject)})")
                case "isin", [ast.List(elts=items) | ast.Tuple(elts=items) | ast.Set(elts=items)]:
                    return wrapped(f"{part(subject)} in [{', '.join(map(part, items))}]")
                case "between", [low, high]:
                    return wrapped(f"{part(low)} <= {part(subject)} <= {part(high)}")
                case "fillna", [value]:
                    return f"coalesce({part(subject)}, {part(value)})"
    raise UntranslatableError(f"'{ast.unparse(node)[:80]}' has no counterpart")
