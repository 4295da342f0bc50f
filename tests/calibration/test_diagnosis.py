import numpy as np
import pandas as pd
import pytest

import lhsamplers as lhs
from lhsamplers.estimators._calibration._analysis import Marginal, separate_modes
from lhsamplers.estimators._calibration._observed import Observed


def test_a_long_tail_is_no_second_mode():
    scores = np.random.default_rng(0).normal(size=(4096, 1))
    long_tail, two_modes = np.exp(1.3 * scores), scores + 12 * (np.arange(4096)[:, None] % 4 == 0)
    assert not list(separate_modes([Marginal("a", long_tail[:, 0], long_tail[:, 0])]))
    assert list(separate_modes([Marginal("a", two_modes[:, 0], two_modes[:, 0])]))


def curve_runs(times):
    design = lhs.LatinHypercube(1, rng=0).design(4)
    return lhs.Runs(design, {f"T[time={time}]": time * design.x[:, 0] for time in times})


def test_a_shuffled_series_is_tested_for_patterns_along_its_axis():
    observed = Observed({"T": pd.Series([30.0, 10, 20], index=[3.0, 1, 2])}, 0.1)
    _, measurements = observed.matched(curve_runs([1, 2, 3]))
    assert measurements.values[measurements.outputs["T"]].tolist() == [10, 20, 30]


def test_an_index_that_may_count_rows_or_name_steps_is_refused():
    observed = Observed({"T": pd.Series([0.0, 5, 10])}, 0.1)
    with pytest.raises(ValueError, match="may count its rows"):
        observed.matched(curve_runs([2, 1, 0]))
