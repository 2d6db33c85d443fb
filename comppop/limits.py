"""Sizes past which input is refused at once. Each is well above real use."""

FILE_BYTES = 2**31 - 1
TOML_BYTES = 5_000_000
TABLE_CELLS = 200_000_000
UNITS_IN_A_ZONE = 50_000_000
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 120
BASELINES = 8
