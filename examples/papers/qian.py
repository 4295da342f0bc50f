"""Qian, "Sliced Latin hypercube designs": Tables 1 to 5, of root mean square errors.

Usage: qian.py [repeats]. The paper took 2,000 repeats, so its own figures are good to about 2%.
"""

import sys

import numpy as np

import lhsamplers as lhs
from lhsamplers import problems

SLICES, SIZES = 4, (5, 10, 20, 40)
METHODS = ("IID", "SPLIT", "COMBINE", "SLHD")
EXAMPLES = {3: [problems.log_product] * SLICES, 4: problems.log_roots}
EQUAL, FIRST, UNEQUAL = [1 / 4] * 4, [1, 0, 0, 0], [1 / 2, 1 / 6, 1 / 6, 1 / 6]

#: Each table has its example, its coefficients, and the printed errors by size and method.
TABLES = {
    "Table 1: example 3, the combination": (3, EQUAL, [
        [0.5040, 0.1225, 0.2272, 0.1127],
        [0.3446, 0.0601, 0.1135, 0.0593],
        [0.2524, 0.0293, 0.0576, 0.0294],
        [0.1731, 0.0146, 0.0280, 0.0143],
    ]),
    "Table 2: example 3, the first slice": (3, FIRST, [
        [1.0011, 0.8821, 0.4581, 0.4685],
        [0.7006, 0.6151, 0.2198, 0.2321],
        [0.4983, 0.4216, 0.1130, 0.1165],
        [0.3520, 0.3163, 0.0574, 0.0573],
    ]),
    "Table 3: example 3, unequal coefficients": (3, UNEQUAL, [
        [0.5721, 0.3265, 0.2640, 0.1914],
        [0.4172, 0.2090, 0.1357, 0.0965],
        [0.2861, 0.1518, 0.0662, 0.0468],
        [0.2070, 0.1030, 0.0334, 0.0239],
    ]),
    "Table 4: example 4, the combination": (4, EQUAL, [
        [0.0944, 0.0335, 0.0581, 0.0336],
        [0.0685, 0.0181, 0.0301, 0.0186],
        [0.0501, 0.0103, 0.0165, 0.0103],
        [0.0356, 0.0059, 0.0093, 0.0059],
    ]),
    "Table 5: example 4, the first slice": (4, FIRST, [
        [0.1936, 0.1800, 0.1069, 0.1121],
        [0.1389, 0.1230, 0.0633, 0.0615],
        [0.1004, 0.0869, 0.0345, 0.0332],
        [0.0686, 0.0617, 0.0186, 0.0177],
    ]),
}  # fmt: skip


def slice_errors(method, cases, m, repeats):
    """Return the error of each slice's mean, with one row for each repeat."""
    d = cases[0].inputs.d
    sampler, size = {
        "IID": (lhs.MonteCarlo(d, rng=0), SLICES * m),
        "SPLIT": (lhs.LatinHypercube(d, rng=0), SLICES * m),  # Its rows come in random order.
        "COMBINE": (lhs.LatinHypercube(d, rng=0), m),
        "SLHD": (lhs.SlicedLHS(d, slices=SLICES, rng=0), SLICES * m),
    }[method]
    points = np.array([sampler.random(size) for _ in range(repeats * SLICES * m // size)])
    slices = points.reshape(repeats, SLICES, m, d).swapaxes(0, 1)
    return np.column_stack(
        [
            case.func(x.reshape(-1, d)).reshape(repeats, m).mean(axis=1) - case.mean
            for case, x in zip(cases, slices, strict=True)
        ]
    )


def main(repeats):
    errors = {
        example: np.array(
            [[slice_errors(method, cases, m, repeats) for method in METHODS] for m in SIZES]
        )
        for example, cases in EXAMPLES.items()
    }
    largest = 0
    for title, (example, coefficients, printed) in TABLES.items():
        rms_errors = np.sqrt(np.mean((errors[example] @ coefficients) ** 2, axis=-1))
        largest = max(largest, abs(rms_errors / printed - 1).max())
        print(f"\n{title}; ours (the paper's)\n\n| m | {' | '.join(METHODS)} |\n{'|---' * 5}|")
        for m, ours, theirs in zip(SIZES, rms_errors, printed, strict=True):
            cells = (f"{a:.4f} ({b:.4f})" for a, b in zip(ours, theirs, strict=True))
            print(f"| {m} | {' | '.join(cells)} |")
    print(f"\nThe largest difference is {100 * largest:.1f}%.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40_000)
