"""Mease and Bingham, "Latin hyper-rectangle sampling for computer experiments": all its tables.

Usage: mease_bingham.py [repeats]. Tables 1 to 5 are exact. The rest are simulated, and the default
of 200,000 repeats takes about five minutes.

The paper's cells for several inputs come from a coarse search. "Its cells" are those, run here
through `probabilities=`; "our cells" minimise the same criterion exactly.
"""

import sys

import numpy as np
from scipy import special, stats

import lhsamplers as lhs

LAWS = {
    "normal": stats.truncnorm(-3, 3, loc=1 / 2, scale=1 / 6),
    "exponential": stats.truncexpon(100, scale=1 / 100),
    "Weibull": stats.truncweibull_min(1 / 2, 0, 100, scale=1 / 100),
}

OF_ONE_INPUT = {
    "x1": lambda x: x,
    "x1^2": lambda x: x**2,
    "x1^3": lambda x: x**3,
    "sin(x1)": np.sin,
    "sin(3 x1)": lambda x: np.sin(3 * x),
}
FUNCTIONS = {
    **{name: lambda x, g=g: g(x[:, 0]) for name, g in OF_ONE_INPUT.items()},
    "sum x": lambda x: x.sum(axis=1),
    "sum x^2": lambda x: (x**2).sum(axis=1),
    "(sum x)^2": lambda x: x.sum(axis=1) ** 2,
    "x1 x2": lambda x: x[:, 0] * x[:, 1],
    "sin(sum x)": lambda x: np.sin(x.sum(axis=1)),
    "cos(2 sum x)": lambda x: np.cos(2 * x.sum(axis=1)),
    **{
        f"exp(-sum {form.format(c)})": lambda x, c=c, k=k: np.exp(-(abs(x - c) ** k).sum(axis=1))
        for k, form in ((1, "abs(x - {})"), (2, "(x - {})^2"))
        for c in (1, 0, 0.5)
    },
}


def numbers(text):
    return np.array(text.split(), dtype=float)


def mirrored(half):
    return np.append(half, half[::-1])


# The paper prints the last Weibull cell as "< .001".
TABLE_1 = {
    "normal": mirrored(numbers("15 28 38 46 53 58 62 65 67 68")) / 1000,
    "exponential": numbers("97 92 87 82 77 72 67 62 57 52 48 43 38 33 28 23 18 13 8 3") / 1000,
    "Weibull": numbers("278 151 110 86 70 58 48 40 33 28 23 19 15 12 9 7 5 3 2 1") / 1000,
}
L1_CELLS = mirrored(numbers("26 37 44 49 53 55 57 59 60 60")) / 1000

#: By table, law and criterion: the variances with equal and with optimal cells.
TABLES_2_TO_5 = {
    (2, "normal", "l2"): (
        numbers("1.76e-5 2.54e-5 3.84e-5 1.26e-5 1.03e-4"),
        numbers("6.31e-6 7.46e-6 7.71e-6 4.71e-6 1.69e-5"),
    ),
    (3, "normal", "l1"): (
        numbers("1.76e-5 2.54e-5 3.84e-5 1.26e-5 1.03e-4"),
        numbers("7.37e-6 9.59e-6 1.23e-5 5.39e-6 3.02e-5"),
    ),
    (4, "exponential", "l2"): (
        numbers("2.69e-7 2.63e-9 1.97e-11 2.68e-7 2.37e-6"),
        numbers("1.64e-8 5.13e-11 4.39e-13 1.64e-8 1.47e-7"),
    ),
    (5, "Weibull", "l2"): (
        numbers("2.37e-5 9.80e-6 4.62e-6 2.11e-5 8.52e-5"),
        numbers("1.55e-7 2.81e-8 2.15e-8 1.49e-7 1.16e-6"),
    ),
}

#: By law and d: the paper's lowest and highest cells in units of 1/n, and its efficiencies.
TABLE_6 = {
    ("normal", 2): (
        ([0.9], [0.9]),
        numbers("1.1 1.1 1.2 1.2 1.2 1.1 1.1 1.1 1.1 1.1 0.9 1.1 1.1 1.0 1.0 1.0 1.2"),
    ),
    ("exponential", 2): (
        ([], [0.9, 0.8, 0.5]),
        numbers("1.9 2.7 2.5 1.9 1.8 1.6 2.5 3.1 2.5 1.6 3.1 1.7 1.5 1.7 1.8 2.5 1.6"),
    ),
    ("exponential", 8): (
        ([], [0.9]),
        numbers("1.1 1.2 1.2 1.1 1.1 1.1 1.2 1.4 1.2 1.1 1.4 1.1 1.0 1.1 1.2 1.2 1.1"),
    ),
    ("Weibull", 8): (
        ([], [0.9, 0.4]),
        numbers("1.7 2.5 2.4 1.6 1.1 1.8 2.4 3.1 3.0 1.6 2.9 2.4 1.3 2.3 2.9 2.4 1.3"),
    ),
}
TABLE_7 = {
    "variance": numbers(
        "1.5e-7 1.6e-9 1.3e-11 1.5e-7 1.3e-6 4.4e-7 4.9e-9 1.4e-8 4.1e-10 4.4e-7 5.5e-8 1.3e-9 "
        "3.9e-7 2.6e-8 5.3e-9 4.8e-9 9.2e-8"
    ),
    "cells": numbers("1.4 2.0 1.9 1.4 1.4 1.3 2.0 2.3 1.7 1.3 2.3 1.4 1.2 1.4 1.5 2.0 1.4"),
    "net": numbers("1 1 1 1 1 1 1 1.3 2.6 1 1 1 1 1 1 1 1"),
    "cells on net": numbers("1.6 2.0 1.9 1.6 1.6 1.6 2.0 2.4 3.7 1.6 2.4 1.6 1.5 1.6 1.6 2.0 1.5"),
}


def cells_of(law, criterion="l2", probabilities=None):
    sampler = lhs.LatinHyperRectangle(inputs=law, criterion=criterion, probabilities=probabilities)
    return sampler.cells(20)


def exact_variances(law, cells):
    """Evaluate the paper's (4) for each function of one input, by quadrature in all cells."""
    p, low = cells.probabilities[0], cells.edges[0, :-1]
    angles, weights = special.roots_sh_legendre(400)
    weights *= np.pi / 2 * np.sin(np.pi * angles)
    shares = np.sin(np.pi / 2 * angles) ** 2  # The nodes crowd at both ends of a cell.
    x = law.ppf(low[:, None] + p[:, None] * shares)
    y = np.array([g(x) for g in OF_ONE_INPUT.values()])
    return (y - (y @ weights)[..., None]) ** 2 @ weights @ p**2


def its_cells(n, lowest, highest):
    """Return the probabilities of `n` cells with these ends, and equal cells between them."""
    count = n - len(lowest) - len(highest)
    between = (n - sum(lowest) - sum(highest)) / count
    return np.concatenate([lowest, np.full(count, between), highest]) / n


def variances(inputs, n, repeats, engine=lhs.LatinHyperRectangle, **options):
    def all_functions(x):
        return np.column_stack([g(x) for g in FUNCTIONS.values()])

    sampler = engine(inputs=inputs, rng=0, **options)
    return lhs.compare([sampler], all_functions, n, repeats=repeats).variance[0]


def table(title, rows, columns):
    """`columns` maps a heading to its format and its values."""
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for i, row in enumerate(rows):
        entries = (f"{values[i]:{form}}" for form, values in columns.values())
        print(f"| {row} | {' | '.join(entries)} |", flush=True)


def one_input():
    cells_by_law = {name: (TABLE_1[name], cells_of(law)) for name, law in LAWS.items()}
    cells_by_law["normal, L1"] = L1_CELLS, cells_of(LAWS["normal"], "l1")
    columns = {}
    for name, (printed, cells) in cells_by_law.items():
        columns |= {
            f"{name}: paper": (".3f", printed),
            f"{name}: ours": (".4f", *cells.probabilities),
        }
    table("Table 1, and the L1 cells: probabilities", range(1, 21), columns)
    for (number, name, criterion), (paper_equal, paper_best) in TABLES_2_TO_5.items():
        law = LAWS[name]
        equal = exact_variances(law, cells_of(law, probabilities=np.full(20, 1 / 20)))
        best = exact_variances(law, cells_of(law, criterion))
        columns = {
            "equal cells: paper": (".2e", paper_equal),
            "equal cells: ours": (".2e", equal),
            "optimal cells: paper": (".2e", paper_best),
            "optimal cells: ours": (".2e", best),
            "efficiency: paper": (".3g", paper_equal / paper_best),
            "efficiency: ours": (".3g", equal / best),
        }
        table(f"Table {number}: variances, {name}, {criterion.upper()}", OF_ONE_INPUT, columns)


def two_cells():
    cells = lhs.LatinHyperRectangle(inputs=[stats.expon()] * 2).cells(2)
    columns = {
        "paper": (".5g", [1.2311, 0.71, 1.4]),
        "ours": (".5g", [cells.boundaries[0, 1], cells.probabilities[0, 0], cells.efficiency]),
    }
    table("Section 4: two cells, two exponential inputs", ["a1", "p1", "efficiency"], columns)


def several_inputs(repeats):
    for (name, d), (ends, printed) in TABLE_6.items():
        inputs, cells = [LAWS[name]] * d, its_cells(20, *ends)
        plain = variances(inputs, 20, repeats, lhs.LatinHypercube)
        columns = {
            "paper": (".1f", printed),
            "its cells": (".2f", plain / variances(inputs, 20, repeats, probabilities=cells)),
            "our cells": (".2f", plain / variances(inputs, 20, repeats)),
        }
        table(f"Table 6: efficiency over a Latin hypercube, {name}, d = {d}", FUNCTIONS, columns)
        theirs, ours = (
            lhs.LatinHyperRectangle(inputs=inputs, probabilities=p).cells(20) for p in (cells, None)
        )
        print(f"\nOn the criterion, exactly: {theirs.efficiency:.3f} and {ours.efficiency:.3f}.")


def nets(repeats):
    def run(**options):
        return variances([LAWS["exponential"]] * 3, 27, repeats, **options)

    base = lhs.ScrambledNet(3, base=3)
    plain, net = run(engine=lhs.LatinHypercube), run(engine=lhs.ScrambledNet)
    its_net = run(base=base, probabilities=its_cells(27, [], [0.8, 0.6]))
    columns = {
        "LHS variance: paper": (".1e", TABLE_7["variance"]),
        "LHS variance: ours": (".1e", plain),
        "cells / LHS: paper": (".1f", TABLE_7["cells"]),
        "its cells / LHS": (".2f", plain / run(probabilities=its_cells(27, [], [0.9, 0.6]))),
        "our cells / LHS": (".2f", plain / run()),
        "net / LHS: paper": (".1f", TABLE_7["net"]),
        "net / LHS: ours": (".2f", plain / net),
        "cells / net: paper": (".1f", TABLE_7["cells on net"]),
        "its cells / net": (".2f", net / its_net),
        "our cells / net": (".2f", net / run(base=base)),
    }
    table("Table 7: efficiencies, exponential, d = 3, n = 27", FUNCTIONS, columns)
    print("\nThe paper's 1.0 for cos(2 sum x) on a net must be a slip: it is near 1 - 2 (sum x)^2.")


def borehole(repeats):
    problem = lhs.problems.weibull_borehole
    samplers = {
        "Latin hypercube": lhs.LatinHypercube(inputs=problem.inputs, rng=0),
        "its cells": lhs.LatinHyperRectangle(
            inputs=problem.inputs, probabilities=its_cells(20, [], [0.9, 0.4]), rng=0
        ),
        "our cells": lhs.LatinHyperRectangle(inputs=problem.inputs, rng=0),
    }
    comparison = lhs.compare(samplers, problem.func, 20, repeats=repeats, truth=problem.mean)
    columns = {
        "bias": ("+.4f", comparison.bias),
        "its standard error": (".4f", comparison.bias_error),
        "efficiency: paper": ("", [1, 2.1, ""]),
        "efficiency: ours": (".2f", comparison.efficiency),
    }
    table("Section 6: the borehole, n = 20", samplers, columns)


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
    one_input()
    two_cells()
    several_inputs(repeats)
    nets(repeats)
    borehole(repeats)
