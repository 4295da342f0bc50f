"""Write a design to a CSV file, let another program run the model, and analyse what comes back.

It needs the `pandas` extra.
"""

import tempfile
from pathlib import Path

import pandas as pd
from scipy import stats

import lhsamplers as lhs


def other_program(design_file, results_file):
    """Stand in for a cluster job, which returns its runs in the order in which they finish."""
    table = pd.read_csv(design_file).sample(frac=1, random_state=0)
    stiffness = table["material"].map({"steel": 210.0, "aluminium": 70.0})
    table["sag"] = table["load"] * table["span"] ** 3 / (48 * stiffness)
    table[["run", "sag"]].to_csv(results_file, index=False)


inputs = {"load": stats.norm(50, 5), "span": (3, 4), "material": ["steel", "aluminium"]}

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    design = lhs.LatinHypercube(inputs=inputs, rng=0).design(60)
    design.save(folder / "design.npz")  # The analysis needs this, maybe weeks later.
    lhs.write_table(design, folder / "design.csv")  # The program reads this.

    other_program(folder / "design.csv", folder / "results.csv")

    runs = lhs.read_results(folder / "results.csv", lhs.Design.load(folder / "design.npz"))

print(f"Mean {lhs.MeanEstimator().from_runs(runs)}")
