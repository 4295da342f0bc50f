import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc
from sklearn.neighbors import KNeighborsRegressor

import lhsamplers as lhs
from lhsamplers.design import observed_blocks, sample_of

MARGINALS = {
    "load": stats.norm(50, 5),
    "span": (3, 4),
    "wood": lhs.Choice(["oak", "ash", "elm"], [0.5, 0.3, 0.2]),
    "bolts": range(1, 5),
    "cracks": stats.poisson(3),
    "seed": range(10**9, 0, -7),
    "depth": lhs.Empirical([1, 2, 4, 8], interpolate=True),
    "g": 9.81,
}
INPUTS = lhs.Inputs(MARGINALS)


def sag(x):
    return (x[:, 0] * x[:, 1] ** 3).astype(float)


def runs_of(inputs=INPUTS, n=40, engine=lhs.LatinHypercube, rng=0):
    design = engine(inputs=inputs, rng=rng).design(n)
    return lhs.Runs(design, {"sag": sag(design.x)})


def frame(**options):
    return runs_of(**options).to_frame().reset_index(drop=True)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_table_of_a_hypercube_gets_its_points_and_its_error_bar(library):
    runs = runs_of()
    columns = {name: column.tolist() for name, column in runs.to_frame().items()}
    table = library.DataFrame(dict(reversed(columns.items())) | {"remark": ["fine"] * 40})
    adopted = lhs.Runs.from_frame(table, "sag", INPUTS)
    assert "Latin hypercube" in repr(adopted)
    pd.testing.assert_frame_equal(adopted.to_frame(), runs.to_frame())
    np.testing.assert_allclose(
        adopted.design.z[:, [0, 1, 5, 6]][:, :3], runs.design.z[:, [0, 1, 5]], atol=1e-7
    )
    ours, theirs = (lhs.MeanEstimator().from_runs(source) for source in (adopted, runs))
    assert ours.value == pytest.approx(float(theirs))
    assert ours.standard_error == pytest.approx(theirs.standard_error[0], rel=0.3)


def test_another_tools_rounded_and_shuffled_hypercube_is_still_latin():
    x = qmc.scale(qmc.LatinHypercube(2, rng=0).random(100), [-np.pi, 0], [np.pi, 1]).round(3)
    table = pd.DataFrame({" A": x[:, 0], "b": x[:, 1], "y": x.sum(axis=1)}).sample(
        100, random_state=0
    )
    runs = lhs.Runs.from_frame(table, ["y"], {"a": (-np.pi, np.pi), "b": (0, 1), "c": 2})
    assert "Latin hypercube" in repr(runs)
    np.testing.assert_array_equal(runs.design.x[:, :2].sum(axis=1), runs.y)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(12, 200), st.booleans())
def test_rows_that_follow_the_inputs_give_no_warning_and_are_latin_only_if_so(rng, n, latin):
    table = frame(n=n, engine=lhs.LatinHypercube if latin else lhs.MonteCarlo, rng=rng)
    design = lhs.Runs.from_frame(table, "sag", INPUTS).design
    assert sample_of(design).kind.is_latin == latin
    assert (INPUTS.transform(design.z)[:, 2:6] == design.x[:, 2:6]).all()


PAIR = {"load": MARGINALS["load"], "span": (3, 4)}
DEPENDENT = {
    "copula": lhs.Inputs(PAIR, lhs.ClaytonCopula(3)),
    "discrete": lhs.Inputs({"load": range(3), "span": (3, 4)}, lhs.GaussianCopula(0.9)),
    "conditionals": lhs.Conditionals(PAIR | {"span": lambda z, before: before[:, 0] / 5 + z}),
}


@pytest.mark.parametrize("kind", DEPENDENT)
def test_dependent_inputs_are_decoupled(kind):
    runs = runs_of(DEPENDENT[kind], 500)
    adopted = lhs.Runs.from_frame(runs.to_frame(), "sag", DEPENDENT[kind])
    if kind != "discrete":
        assert "Latin hypercube" in repr(adopted)
        np.testing.assert_allclose(adopted.design.z, runs.design.z, atol=1e-8)
    np.testing.assert_array_equal(adopted.design.x, runs.design.x)


@pytest.mark.parametrize(
    ("drawn", "stated", "message"),
    [
        (PAIR | {"load": stats.norm(53, 5)}, PAIR, "values of load do not follow"),
        (PAIR | {"load": stats.norm(50, 8)}, PAIR, "values of load do not follow"),
        (PAIR | {"load": stats.norm(50, 3)}, PAIR, "values of load do not follow"),
        (PAIR | {"load": stats.norm(5e4, 5e3)}, PAIR, "values of load do not follow"),
        (PAIR | {"span": (3, 3.6)}, PAIR, "values of span do not follow"),
        (DEPENDENT["copula"], PAIR, "load and span have a rank correlation"),
        (PAIR, DEPENDENT["copula"], "stated (copula|dependence)"),
    ],
)
def test_rows_that_do_not_follow_the_inputs_are_biased(drawn, stated, message):
    with pytest.warns(lhs.BiasWarning, match=message):
        runs = lhs.Runs.from_frame(frame(inputs=drawn, n=128), "sag", stated)
    with pytest.warns(lhs.BiasWarning, match=message):
        lhs.MeanEstimator().from_runs(runs)


def test_a_table_can_be_extended_saved_and_run_on(tmp_path):
    lhs.Runs.from_frame(frame().round(3), "sag", INPUTS).save(tmp_path / "runs")
    runs, sizes = lhs.Runs.load(tmp_path / "runs"), []
    larger = lhs.LatinHypercube(inputs=INPUTS, rng=1).extend(runs.design, 40)

    def model(x):
        sizes.append(len(x))
        return {"sag": sag(x)}

    more = lhs.Integrand(model).evaluate(larger, finished=runs)
    assert sizes == [40]
    assert "80 points, Latin hypercube" in repr(more)
    np.testing.assert_array_equal(more.y, np.append(runs.y, sag(larger.x[40:])))
    np.testing.assert_array_equal(runs.extend(larger, model(larger.x[40:])).y, more.y)
    with pytest.raises(ValueError, match="load differ"):
        lhs.LatinHypercube(inputs=MARGINALS | {"load": (0, 99)}).extend(runs.design, 40)


def test_without_inputs_no_surrogate_hides_the_sampling_error(tmp_path):
    table = frame(inputs=PAIR, n=64, engine=lhs.MonteCarlo).reset_index(names="run")
    lhs.Runs.from_frame(table, "sag").save(tmp_path / "runs")
    runs = lhs.Runs.load(tmp_path / "runs")
    assert runs.design.names == ("load", "span")
    estimate = lhs.SurrogateMeanEstimator().from_runs(runs)
    assert estimate.standard_error == pytest.approx(stats.sem(table["sag"]))
    assert "known only from these runs" in estimate.method
    assert estimate.surrogate.predict(table[["span", "load"]]) == pytest.approx(runs.y, rel=1e-4)
    with pytest.raises(ValueError, match=r"Give `Runs.from_frame` the sampler's `inputs`"):
        lhs.MonteCarlo(inputs=PAIR).extend(runs.design, 8)


def blocks_of(**columns):
    table = columns | {"y": next(iter(columns.values()))}
    return observed_blocks(lhs.Runs.from_frame(table, "y").design)


def test_dependent_columns_are_found():
    rng = np.random.default_rng(0)
    a, b, c, d = rng.standard_normal((4, 128))
    assert blocks_of(a=a, b=b, c=a + c, d=d) == [[0, 2], [1], [3]]
    assert blocks_of(a=a, b=b, c=b**2 + c / 4) == [[0], [1, 2]]
    assert blocks_of(a=a, b=b, c=np.where(a > 0.3, "wet", "dry")) == [[0, 2], [1]]
    shares = dict(zip("abcdef", rng.dirichlet([4] * 6, 128).T, strict=True))
    assert blocks_of(**shares, g=d) == [list(range(6)), [6]]


def test_independent_columns_are_seldom_joined():
    joined = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        a, b, c, d, e = rng.random((5, 60))
        rare = {"c": c < 0.04, "d": d < 0.04, "e": np.array(list("xxxxyyyz"))[(8 * e).astype(int)]}
        joined += len(blocks_of(a=a, b=np.exp(9 * b), **rare)) < 5
    assert joined <= 2  # 0.2 are expected, and at the level 0.05 it would be 10


def test_the_indices_of_a_table_keep_its_dependent_columns_together():
    a, c = np.random.default_rng(0).uniform(-1, 1, (2, 300))
    runs = lhs.Runs.from_frame({"a": a, "b": a**2, "c": c, "y": a**2 + c / 2}, "y")
    indices, truth = lhs.sobol_indices(runs), 4 / 45 / (4 / 45 + 1 / 12)
    assert indices.names == ("a+b", "c")
    assert (
        indices.first_order_interval[0][0]
        < truth
        < indices.first_order_interval[1][0]
        < truth + 0.12
    )
    with pytest.raises(ValueError, match="a, b are dependent"):
        lhs.main_effects(runs)


def test_empty_outputs_are_failed_runs_and_an_array_goes_by_its_name():
    table = frame().assign(**{"curve[1]": 1.0, "curve[0]": ["", None, *["2.5"] * 38]})
    runs = lhs.Runs.from_frame(table, ["curve", "sag"], INPUTS)
    assert runs.output_names == ("curve", "sag")
    assert runs.y[2, :2].tolist() == [2.5, 1]
    with pytest.raises(lhs.NonFiniteOutputError, match="rows 0, 1"):
        lhs.MeanEstimator().from_runs(runs)


def cell(name, value):
    return lambda table: table.assign(**{name: [*table[name][:5], value, *table[name][6:]]})


@pytest.mark.parametrize(
    ("change", "inputs", "message"),
    [
        (lambda t: t.rename(columns={"span": "spam"}), INPUTS, "span are missing.*mean 'spam'"),
        (lambda t: t.drop(columns="sag"), None, "output 'sag' is missing"),
        (lambda t: pd.concat([t, t["span"]], axis=1), None, "duplicated columns: span"),
        (lambda t: t[:0], INPUTS, "no rows"),
        (lambda t: t[["sag"]], None, "no inputs"),
        (lambda t: t.to_numpy(), None, "must be a pandas, Polars"),
        (cell("load", "n/a"), INPUTS, "'load'.*text in rows 5: row 5 has 'n/a'"),
        (cell("load", "50,3"), None, "'load'.*text in rows 5"),
        (cell("sag", "#DIV/0!"), INPUTS, "'sag'.*text in rows 5"),
        (cell("load", np.nan), INPUTS, "'load' is missing or infinite in rows 5"),
        (cell("wood", None), None, "'wood' is missing"),
        (cell("span", 4.01), INPUTS, r"'span'.*outside the support of \(3.0, 4.0\) in rows 5"),
        (cell("wood", "fir"), INPUTS, "'wood'.*outside the support.*'fir'"),
        (cell("bolts", 5), INPUTS, "'bolts'.*outside the support"),
        (cell("cracks", 1.5), INPUTS, "'cracks'.*outside the support"),
        (cell("depth", 9), INPUTS, "'depth'.*outside the support"),
        (cell("g", 10), INPUTS, "'g'.*outside the support"),
        (
            lambda t: t.assign(id=[f"r{k}" for k in range(40)]),
            None,
            "'id'.*too many for categories",
        ),
        (lambda t: t.assign(day=pd.Timestamp(0)), None, "'day'.*not real numbers"),
        (lambda t: t, {"sag": (0, 1)}, "which `inputs` names too"),
    ],
)
def test_a_bad_table_names_its_cause(change, inputs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lhs.Runs.from_frame(change(frame()), "sag", inputs)


def test_doubtful_columns_are_warned_of():
    with pytest.warns(lhs.LabelWarning, match="'index'.*only counts the rows"):
        lhs.Runs.from_frame(frame().reset_index(), "sag")
    with pytest.warns(lhs.LabelWarning, match="read by position"):
        runs = lhs.Runs.from_frame(frame(inputs=PAIR), "sag", list(PAIR.values()))
    assert "Latin hypercube" in repr(runs)


def test_flags_indicators_and_inputs_varied_one_at_a_time_are_joined():
    rng = np.random.default_rng(0)
    x, flag, kinds = rng.random(100), rng.random(100) < 0.08, rng.integers(10, size=(2, 100))
    assert blocks_of(x=x, a=flag, b=~flag) == [[0], [1, 2]]
    dummies = pd.get_dummies(pd.DataFrame(kinds.T).astype(str), drop_first=True)
    assert blocks_of(x=x, **dummies) == [[0], [*range(1, 10)], [*range(10, 19)]]
    varied = dict(zip("abcd", 0.5 + np.kron(np.eye(4), np.linspace(-0.5, 0.5, 10)), strict=True))
    assert blocks_of(**varied) == [[0, 1, 2, 3]]
    with pytest.warns(lhs.BiasWarning, match="a, b, c, d do not follow"):
        lhs.Runs.from_frame(varied | {"y": varied["a"]}, "y", dict.fromkeys(varied, (0, 1)))


def test_codes_that_look_like_one_number_stay_categories():
    runs = lhs.Runs.from_frame({"code": ["01", "1", "1.0"] * 8, "y": range(24)}, "y")
    assert set(runs.design.x[:, 0]) == {"01", "1", "1.0"}


@pytest.mark.filterwarnings("ignore::lhsamplers.ErrorBarWarning", "ignore::lhsamplers.BiasWarning")
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("regressor", [None, KNeighborsRegressor(1)])
def test_a_repeated_point_is_no_proof_of_the_fit(noise, regressor):
    problem = lhs.problems.ishigami
    x = lhs.LatinHypercube(inputs=problem.inputs, rng=0).design(24).x.repeat(2, axis=0)
    y = problem.func(x) + noise * np.random.default_rng(0).standard_normal(48)
    table = dict(zip(problem.inputs.names, x.T, strict=True)) | {"y": y}
    with pytest.warns(lhs.BiasWarning, match="48 rows hold only 24 distinct points"):
        runs = lhs.Runs.from_frame(table, "y", problem.inputs)
    low, high = lhs.sobol_indices(runs, surrogate=regressor).total_order_interval
    assert ((low < [0.5576, 0.4424, 0.2437]) & (high > [0.5576, 0.4424, 0.2437])).all()


def test_many_independent_rare_flags_are_not_joined_but_one_hot_groups_among_them_are():
    rng = np.random.default_rng(0)

    def largest_blocks(flags):
        table = {f"flag{j}": column for j, column in enumerate(flags.T * 1)}
        design = lhs.Runs.from_frame(table | {"y": rng.random(200)}, "y").design
        return [block for block in observed_blocks(design) if len(block) > 2]

    # A search finds some disjoint set in any such table. Without allowing for it, 40% had a block.
    assert not any(largest_blocks(rng.random((200, 60)) < 0.03) for _ in range(20))
    one_hot = [np.eye(5, dtype=bool)[rng.integers(5, size=200)] for _ in range(2)]
    blocks = largest_blocks(np.hstack([*one_hot, rng.random((200, 50)) < 0.03]))
    assert blocks == [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9]]
