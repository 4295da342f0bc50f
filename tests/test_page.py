"""The HTML page: what it claims, what it draws, and how it is laid out in a browser."""

import datetime
import re
from fractions import Fraction
from functools import cache
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import lhsamplers as lhs
from lhsamplers.summary import StudyDetails, _canvas, _rounding, write_report

from .browser import BROWSER, WIDTHS, layout_faults

ODD = ["<script>alert(1)</script>", "$x^$", "_a & b", 'url(#c) id="鋼"']
NORMALS = {"a": stats.norm(1, 3), "b": stats.norm(2, 4)}
TIMES = np.arange(8) ** 2 / 10
NUMBER = r"(-?[\d.]+(?:e-?\d+)?)"


def runs_of(func, inputs=NORMALS, n=32):
    return lhs.Integrand(func).evaluate(lhs.LatinHypercube(inputs=inputs, rng=0).design(n))


class Page(HTMLParser):
    """`text` has a line for each paragraph, heading and row, and leaves out the pictures."""

    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.attributes, self.labels, self.text = source, [], [], [], ""
        self.figures, self._in_picture = [], False
        self.feed(source[source.index("<body>") :])

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self._in_picture |= tag == "svg"
        if not self._in_picture and tag not in ("span", "small", "div", "th"):
            self.text += " | " if tag == "td" else "\n"

    def handle_endtag(self, tag):
        self._in_picture &= tag != "svg"

    def handle_data(self, text):
        if self._in_picture:
            self.labels.append(text)
        else:
            self.text += text

    @property
    def findings(self):
        return self.text[: self.text.index("Assumed inputs")]

    def interval(self, before, unit=""):
        """The limits of the figure that follows these words."""
        pattern = rf"{re.escape(before)} {NUMBER}{unit} \({NUMBER}%? to {NUMBER}%?\)"
        return tuple(map(float, re.search(pattern, self.text).groups()[1:]))

    def covers(self, before, truth, unit=""):
        low, high = self.interval(before, unit)
        return low <= truth <= high


def normal_sums():
    def model(x):
        curve = {f"curve[time={t:g}]": x[:, 0] + t * x[:, 1] for t in TIMES}
        return {"sum": x.sum(axis=1), "fixed": 0 * x[:, 0] + 3, **curve}

    units = {"sum": "kN", "a": "kg", "time": "s"}
    summary = lhs.summarize(runs_of(model), quantiles=[0.05, 0.5, 0.95, 0.9999])
    return summary, StudyDetails("Two loads", "ccx beam", units)


def hostile_names():
    def model(x):
        return {ODD[0]: x[:, 0].astype(float) + [ODD.index(name) for name in x[:, 1]]}

    summary = lhs.summarize(runs_of(model, {ODD[1]: (0, 1), ODD[2]: ODD}, 24))
    return summary, StudyDetails("</title><img src=x>\u202e\ud800", ODD[0], {ODD[0]: '"><b>$'})


def long_names():
    names = [
        f"thickness_of_the_upper_flange_plate_at_support_{j}"
        if j % 2
        else f"Young's modulus of the reinforced concrete in the outer wall of storey {j}"
        for j in range(30)
    ]
    output = "largest_von_mises_stress_in_the_welded_joint_between_flange_and_web"
    inputs = dict.fromkeys(names, stats.norm(7.85e-9, 1.5e-10))
    runs = runs_of(lambda x: {output: 1e16 * x @ 0.8 ** np.arange(30)}, inputs, 48)
    return lhs.summarize(runs), StudyDetails("W" * 80, "/bin" * 40, dict.fromkeys(names, "t/mm³"))


def dependent():
    inputs = lhs.Inputs({"a": stats.norm(), "b": stats.norm()}, lhs.GaussianCopula(0.8))
    return lhs.summarize(runs_of(lambda x: x[:, 0], inputs)), StudyDetails()


def equal_inputs():
    return lhs.summarize(runs_of(lambda x: x.sum(axis=1), [(0, 1)] * 2)), StudyDetails()


def noise():
    design = lhs.LatinHypercube(3, rng=0).design(24)
    return lhs.summarize(lhs.Runs(design, np.random.default_rng(0).normal(size=24))), StudyDetails()


def one_at_a_time():
    x = np.full((19, 3), 0.5)
    for j in range(3):
        x[1 + 6 * j : 7 + 6 * j, j] = [0, 0.1, 0.3, 0.6, 0.8, 1]
    design = lhs.Design.from_array(x, inputs=[(0, 1)] * 3)
    return lhs.summarize(lhs.Runs(design, x @ [3, 1, 1])), StudyDetails()


def failure():
    """All these runs are chosen, and spread far more widely than the inputs."""
    sampler = lhs.LatinHypercube(inputs=NORMALS, rng=0)
    search = lhs.RareEventEstimator(
        sampler,
        lambda x: {"sum": x.sum(axis=1), "other": x[:, 0] / 100},
        at=26,
        exceedance=True,
        output="sum",
    ).estimate(40)
    plain = lhs.CDFEstimator(at=8, surrogate=lhs.Surrogate(), confidence=0.9)
    with pytest.warns(lhs.ErrorBarWarning, match="cannot give this"):  # for the other output
        answers = search, plain.from_runs(search.runs)["sum"]
    return lhs.summarize(search.runs), StudyDetails(units={"sum": "kN"}, answers=answers)


def calibration():
    runs = runs_of(lambda x: {"first": x[:, 0], "again": x[:, 0], "unseen": x[:, 1]})
    estimator = lhs.CalibrationEstimator(observed={"first": 2, "again": 2}, noise=0.5)
    with pytest.warns(Warning, match="No inputs match"):
        misfit = estimator.set_params(observed={"first": -2, "again": 6}).from_runs(runs)
    return lhs.summarize(runs), StudyDetails(units={"a": "kg"}, answers=[misfit])


@pytest.fixture(scope="module")
def page_of(tmp_path_factory):
    @cache
    def write(study):
        path, figures, to_svg = (
            tmp_path_factory.mktemp("page") / "page.html",
            [],
            _canvas.Canvas._svg,
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                _canvas.Canvas, "_svg", lambda *args: figures.append(args[1]) or to_svg(*args)
            )
            write_report(path, *study())
        page = Page(path.read_text(encoding="utf-8"))
        page.figures = figures
        return page

    return write


def test_rounding_never_narrows_an_interval():
    rng = np.random.default_rng(0)
    for centre, spread, below, above in 10 ** rng.uniform(-12, 12, (200, 4)):
        value = centre * rng.choice([-1, 1])
        p = np.sort(10 ** rng.uniform(-9, 0, 3))[[1, 0, 2]]
        for numbers, text in [
            (
                limits := (value, value - below, value + above),
                _rounding.round_quantity(*limits, spread),
            ),
            (p, _rounding.round_probability(*p)),
            (1 - p[[0, 2, 1]], _rounding.round_probability(*(1 - p[[0, 2, 1]]))),
            (100 * p, _rounding.round_share(*p)),
        ]:
            if text.interval:
                low, high = map(Fraction, text.interval.replace("%", "").split(" to "))
                assert float(low) <= numbers[1] <= numbers[2] <= float(high)
                assert low <= Fraction(text.value.rstrip("%")) <= high


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1595.438661, 1595.438544, 1595.438779, 79), "1595.4 (1595.4 to 1595.5)"),
        ((2.1858, 1.9697, 2.4019, 0.9), "2.19 (1.96 to 2.41)"),
        ((0.002134, 0.002131, 0.002139, 1000), "0.00213 (0.00213 to 0.00214)"),
        ((7.8512e-9, 7.8501e-9, 7.8523e-9, 1.5e-10), "7.851e-9 (7.850e-9 to 7.853e-9)"),
        ((-1e-17, -0.0123, 0.0123, 1), "0 (-0.013 to 0.013)"),
        ((0, -1e-5, 1e-5, 0), "0 (-1.0e-5 to 1.0e-5)"),
        ((np.nan, -np.inf, np.inf, np.nan), "unknown"),
    ],
)
def test_figures_have_the_digits_that_help(numbers, text):
    assert _rounding.round_quantity(*numbers).with_unit() == text


@pytest.mark.slow
def test_the_page_stands_alone_and_keeps_names_as_text(page_of):
    figures, page = plt.get_fignums(), page_of(hostile_names)
    assert page.tags.count("figure") == 5
    assert not {"script", "link", "img", "b"} & set(page.tags)
    assert page.source.count("</title>") == 1
    assert "\u202e" not in page.source
    assert set(ODD[1:]) <= set(page.labels)
    assert f'\n{ODD[0]} ("><b>$)\n' in page.text
    assert f"{ODD[0]}: 25%; {ODD[1]}: 25%" in page.text
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(set(ids)) == len(ids)
    assert {value[1:] for name, value in page.attributes if name.endswith("href")} <= set(ids)
    assert plt.get_fignums() == figures


@pytest.mark.slow
def test_the_page_opens_with_the_study_and_its_findings(page_of):
    page = page_of(normal_sums)
    title, line = list(filter(None, page.text.splitlines()))[:2]
    date, rest = line.split(". ", 1)
    assert (title, rest) == ("Two loads", "Solver: ccx beam. 32 runs of 2 inputs: Latin hypercube.")
    assert abs(datetime.date.fromisoformat(date) - datetime.date.today()).days <= 1
    assert page.covers("The mean of sum is", 3, " kN")
    assert page.covers("its standard deviation is", 5, " kN")
    assert page.covers("matters most is b. With its interactions, it accounts for", 64, "%")
    assert page.covers("at time = 0 s, and", 1 + 2 * 4.9)
    bound = re.search(f"99.99% quantile is at least {NUMBER} kN\\.", page.findings)[1]
    assert float(bound) < stats.norm(3, 5).ppf(0.9999)
    assert "Every run gave fixed = 3." in page.findings
    assert "For sum, curve: There are too few runs to bound" in page.findings
    assert "a (kg) | normal(1, 3) |  | 1  | 3  | -5.98 to 7.98" in page.text


@pytest.mark.slow
def test_the_table_of_inputs_has_their_exact_figures(page_of):
    def study():
        inputs = {"depth": (18, 22), "wide": stats.lognorm(3), "p": (0, 1), "q": (0, 1), "g": 9.81}
        inputs = lhs.Inputs(inputs, constraints=lambda x: x[:, 2] + x[:, 3] < 1)
        return lhs.summarize(runs_of(lambda x: x[:, 0], inputs, 8)), StudyDetails()

    text = page_of(study).text
    assert "depth | uniform from 18 to 22 |  | 20  | 1.15  | 18.04 to 21.96" in text  # 4 / √12
    assert "| 9.31e-4 to 1070" in text  # exp(±3 * 2.326)
    assert "p | uniform from 0 to 1 |  | 0.33  | 0.24 " in text  # beta(1, 2), by the constraint
    assert "g | fixed at 9.81" in text


@pytest.mark.slow
def test_a_curve_leads_with_its_picture_on_its_own_axis(page_of):
    page = page_of(normal_sums)
    assert re.search(r">curve</h2>\s*<div class=\"pictures\"><figure>", page.source)
    ax = next(f.axes[0] for f in page.figures if f.axes[0].get_xlabel() == "time (s)")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[TIMES, 1 + 2 * TIMES], atol=0.1)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(stats.norm(10.8, np.hypot(3, 19.6)).ppf(0.95), rel=0.01)


@pytest.mark.slow
def test_the_distribution_of_chosen_runs_is_the_surrogates(page_of):
    truth, figures = stats.norm(3, 5), page_of(failure).figures
    histogram, cdf = (f.axes[0] for f in figures if f.axes[0].get_xlabel() == "sum (kN)")
    heights, edges, _ = histogram.patches[0].get_data()
    np.testing.assert_allclose(heights, np.diff(truth.cdf(edges)), atol=0.003)
    x, probabilities = cdf.lines[0].get_data()
    np.testing.assert_allclose(truth.cdf(x), probabilities, atol=0.003)


@pytest.mark.slow
def test_probabilities_are_answered_before_the_details(page_of):
    page = page_of(failure)
    assert page.covers("The probability that sum > 26 kN is", stats.norm.sf(4.6))
    assert page.covers("The probability that sum <= 8 kN is", stats.norm.cdf(1))
    assert "The confidence level is 90% here." in page.findings
    assert "cannot give this" not in page.findings
    headings = re.findall("<h2.*?>(.*)</h2>", page.source)
    assert headings[:5] == [
        "Findings",
        "Assumed inputs",
        "Probability of failure",
        "Probability",
        "sum (kN)",
    ]


@pytest.mark.slow
def test_a_calibration_comes_with_its_warnings(page_of):
    page, precision = page_of(calibration), 1 / 9 + 2 / 0.25
    posterior = stats.norm((1 / 9 + (6 - 2) / 0.25) / precision, precision**-0.5)
    interval = page.interval("Given the measurements, a is", " kg")
    assert interval == pytest.approx(posterior.interval(0.95), abs=0.08)
    assert re.search('class="caveat">No inputs match.*Assumed inputs', page.source, re.DOTALL)
    assert "before calibration" in page.findings
    assert page.text.count("The calibrated model beside the measurements") == 2


@pytest.mark.slow
def test_an_input_matters_most_only_if_the_intervals_say_so(page_of):
    assert "do not show which input has the largest share" in page_of(equal_inputs).findings
    assert "matters most" not in page_of(equal_inputs).findings
    assert page_of(dependent).covers("is a. By its Shapley effect, it accounts for", 68, "%")
    assert "GaussianCopula(0.8)" in page_of(dependent).text
    assert "independent" not in page_of(dependent).text


@pytest.mark.slow
def test_nothing_is_drawn_or_claimed_that_the_runs_do_not_show(page_of):
    page = page_of(noise)
    assert "explains too little to tell which inputs matter" in page.findings
    assert not {"first order", "effect"} & set(page.labels)
    assert "The histogram of the runs" in page.text
    assert "x0 | uniform from 0 to 1" in page.text
    page = page_of(one_at_a_time)
    assert "These runs do not bound the mean of y." in page.findings
    assert "histogram" not in page.text


@pytest.mark.slow
def test_an_event_that_no_run_met_gets_only_its_interval(page_of):
    def study():
        runs = runs_of(lambda x: x.sum(axis=1), n=10)
        answer = lhs.CDFEstimator(at=99, exceedance=True).from_runs(runs)
        return lhs.summarize(runs), StudyDetails(answers=[answer])

    # The limit is 1 - 0.025**(1 / 10), which is 0.3085.
    assert "The probability that y > 99 is between 0 and 0.31." in page_of(study).findings


@pytest.mark.slow
def test_the_page_of_one_output_has_its_distribution_and_no_new_fit(page_of, monkeypatch, tmp_path):
    summary = lhs.summarize(runs_of(lambda x: {"first": x[:, 0], "second": 100 + x[:, 1]}))
    monkeypatch.setattr(lhs.Surrogate, "_fit", None)
    cdf = page_of(lambda: (summary["second"], StudyDetails())).figures[1].axes[0]
    x, probabilities = cdf.lines[0].get_data()
    np.testing.assert_allclose(stats.norm(102, 4).cdf(x), probabilities, atol=0.003)
    with pytest.raises(ValueError, match="does not exist"):
        summary.to_html(tmp_path / "missing" / "page.html")


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_nothing_is_cut_off_in_a_browser(page_of, tmp_path):
    studies = normal_sums, hostile_names, long_names, dependent, noise, failure, calibration
    pages = {study.__name__: page_of(study).source for study in studies}
    controls = {
        "wide": pages["noise"].replace("</h1>", '</h1><div style="width: 1300px">wide</div>'),
        "long": pages["noise"].replace(">probability</text>", f">{'long ' * 30}</text>"),
    }
    faults = layout_faults(pages | controls, tmp_path)
    assert [
        fault for fault in faults if not fault.startswith(tuple(f"{name}," for name in controls))
    ] == []
    for medium in WIDTHS:
        assert f"wide, {medium}: too wide" in faults
        assert any(fault.startswith(f"long, {medium}: cut off") for fault in faults)
