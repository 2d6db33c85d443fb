import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from comppop import InputError
from comppop.expressions import evaluate, parse


def values(source, **columns):
    return [None if pd.isna(v) else v for v in evaluate(parse(source), pd.DataFrame(columns))]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(0, 10**11 - 1), min_size=1, max_size=8), st.integers(1, 10))
def test_padded_numbers_are_cut_and_joined_as_python_does(numbers, n):
    codes = [f"{number:011}" for number in numbers]
    assert values(f"prefix(pad(a, 11), {n})", a=numbers) == [code[:n] for code in codes]
    assert values(f"concat(prefix(a, {n}), substring(a, {n + 1}, 11))", a=codes) == codes


def test_missing_codes_stay_missing():
    assert values("concat(a, '-', b)", a=[1, np.nan, 12], b=["x", "y", None]) == ["1-x", None, None]
    assert values("substring(a, 2, 1)", a=["ab", "c"]) == ["b", None]


@pytest.mark.parametrize("source", ["prefix(a, 5)", "substring(a, 3, 3)", "concat('01', a)", "concat(a, a)"])
@pytest.mark.parametrize("kind", [int, str])
def test_lost_zeros_are_refused(source, kind):
    with pytest.raises(InputError, match=r"leading zeros.*pad\(a, 11\)"):
        values(source, a=[kind(1001020100), kind(10001040100)])


@pytest.mark.parametrize("source", ["prefix(a, 0)", "prefix(a, a)", "pad(a / 2, 3)", "pad(-a, 3)", "pad(a > 1, 3)"])
def test_what_is_not_a_code_or_a_length(source):
    with pytest.raises(InputError):
        values(source, a=[11, 12])
