import humanleague
import numpy as np
import pytest
from helpers import assert_linked, build, error, town_files, write
from hypothesis import given
from hypothesis import strategies as st
from ipfn.ipfn import ipfn

import comppop
from comppop import InputError, Margin, ipf


def test_ballas_table_10():
    """The paper's columns add up to 0.999, and its result is cut to three places."""
    result = ipf(np.ones((2, 5)), [Margin(0, [0.825, 0.175]), Margin(1, [0.054, 0.689, 0.027, 0.027, 0.202])])
    printed = [[0.044, 0.568, 0.022, 0.022, 0.167], [0.009, 0.120, 0.004, 0.004, 0.035]]
    np.testing.assert_allclose(result.table, printed, atol=0.001)
    assert not result.converged
    assert "'margin 0' and 'margin 1' disagree" in result.conflicts[0]


@given(st.integers(0, 10**6))
def test_it_agrees_with_other_libraries(number):
    rng, axes = np.random.default_rng(number), [(0, 1), (1, 2), (3,)]
    seed, truth = rng.uniform(0.2, 2, (2, 3, 4, 2)), rng.uniform(1, 50, (2, 3, 4, 2))
    totals = [truth.sum(axis=tuple(set(range(4)) - set(some))) for some in axes]
    result = ipf(seed, list(map(Margin, axes, totals)))
    assert result.converged
    theirs = ipfn(seed.copy(), totals, list(map(list, axes)), convergence_rate=1e-12, rate_tolerance=0).iteration()
    np.testing.assert_allclose(result.table, theirs, rtol=0, atol=1e-6)
    np.testing.assert_allclose(
        result.table, humanleague.ipf(seed, list(map(np.array, axes)), totals)[0], rtol=0, atol=1e-6
    )


def test_zones_coarse_margins_unknown_totals_and_structural_zeros():
    seed = np.array([[1, 1, 0], [1, 2, 3]])
    margins = [Margin(0, [[4.5, 5.5], [1, 9]]), Margin(1, [[7, np.nan], [6, 4]], groups={1: [0, 0, 1]})]
    table = ipf(seed, margins).table
    np.testing.assert_allclose(table.sum(axis=2), [[4.5, 5.5], [1, 9]])
    np.testing.assert_allclose(table[:, :, :2].sum(axis=(1, 2)), [7, 6])
    assert not table[:, 0, 2].any()
    np.testing.assert_allclose(ipf([seed, seed], margins, by_zone=True).table, table)


def test_conflicts_and_bad_arguments_are_named():
    result = ipf([[1, 0], [1, 0]], [Margin(1, [[2, 0], [1, 1]], name="tenure")])
    assert result.conflicts == ["'tenure' wants units where the seed has only zeros (zones '1')"]
    with pytest.raises(InputError, match="'age' has totals of shape"):
        ipf(np.ones((2, 2)), [Margin(0, [1, 2, 3], name="age")])


def test_reweighting_gives_ipf_weights_or_whole_numbers(tmp_path):
    spec = '[persons]\nsample = { file = "s.csv", weight = "w" }\ntables = [{ file = "t.csv", by = "a" }, { file = "u.csv", by = "b" }]\n[search]\nmethod = "ipf"\n'
    files = {
        "s_csv": "a,b,w\nx,p,1\nx,q,2\ny,p,3\ny,q,1\n",
        "t_csv": "zone,x,y\n1,30,70\n",
        "u_csv": "zone,p,q\n1,45,55\n",
    }
    expected = ipf([[1, 2], [3, 1]], [Margin(0, [30, 70]), Margin(1, [45, 55])]).table.ravel()
    weighted = build(tmp_path, spec + "fractional = true", **files)
    np.testing.assert_allclose(weighted.persons["synthetic_weight"], expected, atol=1e-5)
    assert error(weighted) < 1e-5
    whole = build(tmp_path, spec).persons["sample_id"].value_counts().sort_index()
    assert whole.sum() == 100
    assert np.abs(whole - expected).max() < 1


def test_reweighted_units_can_be_linked(tmp_path):
    files = town_files()
    files["spec_toml"] = (
        files["spec_toml"].replace('households.toml"', 'households.toml", on_violation = "flag"')
        + '[search]\nmethod = "ipf"'
    )
    assert_linked(comppop.build(write(tmp_path, **files) / "spec.toml"))
