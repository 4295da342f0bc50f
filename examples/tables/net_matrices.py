"""Search for the generating matrices of `BOSLHS`'s nets, and print the library's table of them.

Its output is lhsamplers/engines/_constructions/_net_matrices.txt, and takes some minutes. Seeded
designs depend on that table, so it must not be replaced: on another machine, rounding may break
ties differently.
"""

import net_by_blocks
import net_by_columns
import numpy as np

from lhsamplers.engines._constructions._sobol_matrices import DIGITS

if __name__ == "__main__":
    print("# From examples/tables/net_matrices.py. A line is d, then the columns of one matrix:")
    print("# column k as its first k digits, in hexadecimal. Its other digits are zero.")
    for d in range(3, 33):
        method = net_by_blocks if d <= 5 else net_by_columns
        columns = method.search(d, np.random.default_rng(d))
        for matrix in (columns.T >> np.arange(DIGITS)[::-1]).tolist():
            print(d, *(f"{column:x}" for column in matrix), flush=True)
