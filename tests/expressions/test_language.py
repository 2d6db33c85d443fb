import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from comppop import InputError
from comppop.expressions import Scope, evaluate, parse, parse_band

FRAME = pd.DataFrame({"age": [5, 30, np.nan], "sex": ["Male", "female", None], "two words": [1, 2, 3]})


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("1 + 2 * 3 ** 2 - -1", [20] * 3),
        ("-2 ** 2", [-4] * 3),
        ("4 < age <= 29", [True, False, False]),
        ("age != 5", [False, True, False]),
        ("sex == 'male' or `two words` == 3", [True, False, True]),
        ("age in ['0-4', '18+']", [False, True, False]),
        ("sex not in ['male']", [False, True, False]),
        ("coalesce(age, -1)", [5, 30, -1]),
        ("if(missing(age), 0, age // 7)", [0, 4, 0]),
        ("distance(age, '10-20')", [5, 10, np.nan]),
        ("age / 0", [np.nan] * 3),
    ],
)
def test_values(source, expected):
    np.testing.assert_array_equal(evaluate(parse(source), FRAME), expected)


def test_aggregates_run_over_members():
    scope = Scope(pd.DataFrame({"limit": [10, 10]}), children={"members": (Scope(FRAME), np.array([0, 0, 1]))})
    assert list(evaluate(parse("sum(members.age where members.age > limit)"), scope)) == [30, 0]
    assert list(evaluate(parse("count(members)"), scope)) == [2, 1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("agee > 1", "Did you mean 'age'"),
        ("age = 1", "Write =="),
        ("__import__('os')", "no function"),
        ("sex + 1", "is text"),
        ("(" * 500 + "1" + ")" * 500, "nested over"),
        ("1+" * 5000 + "1", "nested over"),
        ("1" * 30_000, "characters long"),
    ],
    ids=range(7),
)
def test_faults_say_how_to_mend(source, message):
    with pytest.raises(InputError, match=message):
        evaluate(parse(source), FRAME)


@given(st.text("age sex'()[]+-*/<=>.,10 inotwhr`", max_size=25))
def test_any_text_gives_a_value_or_an_input_error(source):
    try:
        assert len(evaluate(parse(source), FRAME)) == 3
    except InputError as error:
        assert error.mend


@pytest.mark.parametrize(
    ("label", "low", "high"),
    [
        ("0-4", 0, 4),
        ("85+", 85, math.inf),
        ("4 - 5 persons", 4, 5),
        ("Under $10000", -math.inf, 10000),
        ("$10,000 to $14,999", 10000, 14999),
        ("6 or more persons", 6, math.inf),
        ("-5 to -1", -5, -1),
        ("65 y más", 65, math.inf),
        ("Moins de 15 ans", -math.inf, 15),
        ("15 à 64 ans", 15, 64),
        ("18 bis unter 65", 18, 65),
        ("Y_GE65", 65, math.inf),
        ("65-", 65, math.inf),
    ],
)
def test_bands(label, low, high):
    assert parse_band(label) == pytest.approx((low, high))


def test_words_are_no_band():
    assert parse_band("married") is None


@pytest.mark.parametrize("label", ["m25to34", "25to34f", "E01000001", "3O", "type2"])
def test_a_code_is_no_band(label):
    assert parse_band(label) is None


@pytest.mark.parametrize("label", ["25to34", "age25to34", "Y25-34", "age_25_34", "25-34yrs"])
def test_a_band_may_be_written_without_spaces(label):
    assert parse_band(label) == (25, 34)
