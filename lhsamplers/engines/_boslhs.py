"""Binning optimal symmetric Latin hypercubes: the engine, and its place in a sequence.

Section II of Dalbey and Karystinos (2010) defines binning optimality. Their construction is in
`_reflection`, and the default one in `_symmetric_net`.
"""

from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .._checks import check_option, nearest_sizes
from .._exceptions import StructureWarning, warn
from ..design import Antithetic, AntitheticNet, Bias, Design, sample_of
from ..metrics import binning
from ..optimize import Optimization
from ._base import Draw, Engine, Growth
from ._constructions import _reflection, _symmetric_net
from ._constructions._symmetric_net import MAX_POINTS, sequence_points
from ._seeding import Seed


class BOSLHS(Engine):
    """A Latin hypercube that also fills the whole cube evenly, and is symmetric about its centre.

    For `n` a power of two the points are

    - Latin: every input has one point in each of `n` equal cells;
    - binning optimal [1]_: halve the cube along every input again and again, and all bins hold
      equally many points until none holds more than one;
    - symmetric: rows 2i and 2i + 1 are an antithetic pair, so the odd part of a model cancels
      exactly, while its even part gets only n / 2 different points.

    The name stands for binning optimal symmetric Latin hypercube sampling.

    Parameters
    ----------
    d : int, optional
        The number of inputs. It may be left out when `inputs` is given.
    inputs : Inputs, marginals or copula, optional
        The inputs' distribution, for `design`. By default they are uniform on the unit cube.
    method : {"net", "reflect"}
        "net" is a scrambled digital sequence for up to 21,201 inputs, which later calls continue
        and `extend` doubles. "reflect" is the paper's less uniform construction, a new design with
        every call, for up to 16 inputs and at least 2d points.
    scramble : bool
        False puts points at the centres of their cells, which biases estimates.
    optimization : str or Optimizer, optional
        Spread the points further; see `Optimizer`. They keep the three properties, for which `n`
        must be a power of two, but estimates are biased. Every call then draws a new design, which
        is no net and cannot be extended.
    rng, seed : int, Generator or RandomState, optional
        The source of randomness, as in SciPy. Give at most one.

    Warns
    -----
    StructureWarning
        If a stretch of the sequence lacks the three properties, or "reflect" finds no binning
        optimal design for a `d` that is no power of two.

    See Also
    --------
    LatinHypercube : Takes any number of runs.
    WrappedEngine : Gives SciPy's Sobol' points the same interface.
    lhsamplers.metrics.binning : Measures binning optimality.

    Notes
    -----
    Every point is uniform, so means are unbiased. The design beats Sobol' points where the model's
    interactions are odd about the centre. Where they are even, as for a central peak, its error is
    about 1.4 times theirs.

    The mean of one design has a calibrated confidence interval where a surrogate fits the model.
    Otherwise each antithetic pair counts as one observation, and the standard error is also at
    least twice that from the spread of 2 to 16 consecutive blocks. That is usually many times too
    wide. If all but five pairs cancel, the points count as independent. If all cancel there is an
    `ErrorBarWarning`, since the model may be odd except in rare cases that no run met.

    With ``method="net"``, any ``2**m`` points from a multiple of ``2**m`` have all three
    properties. Successive designs continue one sequence, so they are not independent; replicates
    are. A `Design` knows its sequence, so any ``BOSLHS`` with its inputs can extend it.

    The digits of input j of point i are a matrix C_j times the bits of i, modulo 2. Each matrix is
    upper triangular with a unit diagonal, which makes the points Latin. For every P, the first P
    rows of all d matrices are independent on the first Pd columns, which makes them binning
    optimal. Each is multiplied by a random lower-triangular matrix whose first column is all ones,
    so the lowest bit of i flips every digit. A random shift is added, and the matrices are dealt to
    the inputs at random. They are Sobol's for 1, 2 and more than 32 inputs, and Sobol's with
    recombined rows for 3 to 5. For 6 to 32 inputs they were built column by column for the least
    mean centred discrepancy, up to ``2**22`` points (``2**20`` above 12 inputs).

    ``method="reflect"`` follows section IV of [1]_. It starts from the 2d ends of orthogonal axes,
    and doubles the design by sorting the points along a Z-curve, sending neighbours to distant
    octants, and adding all reflections. The octants come in the order of cosets of the first-order
    Reed-Muller code. Where d is no power of two, columns are dropped from the next larger design,
    and the result is often not binning optimal.

    References
    ----------
    .. [1] K. R. Dalbey and G. N. Karystinos, "Fast generation of space-filling Latin hypercube
       sample designs", 13th AIAA/ISSMO Multidisciplinary Analysis and Optimization Conference,
       2010.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> u = lhs.BOSLHS(d=5, rng=0).random(256)
    >>> lhs.metrics.is_latin(u), lhs.metrics.is_binning_optimal(u), lhs.metrics.is_symmetric(u)
    (True, True, True)
    """

    _extra_keywords = ("method",)
    _growth = Growth(is_latin=True)

    def __init__(
        self,
        d: int | None = None,
        *,
        inputs: Any = None,
        method: str = "net",
        scramble: bool = True,
        optimization: Optimization = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(d, inputs, scramble, optimization, rng, seed)
        self.method = check_option(method, "method", ("net", "reflect"))
        max_inputs, advice = _symmetric_net.MAX_INPUTS, "LatinHypercube takes any"
        if self.method == "reflect":
            max_inputs, advice = _reflection.MAX_INPUTS, 'method="net" takes more'
        if self.d > max_inputs:
            raise ValueError(
                f'method="{self.method}" takes at most {max_inputs} inputs, not d = {self.d}; '
                f"{advice}."
            )
        self._restart()

    def _restart(self) -> None:
        self._key, self._position = self._new_keys(1)[0], 0

    def _skip(self, n: int) -> None:
        if not self._is_sequence:
            return super()._skip(n)
        _check_length(self._position + n)
        self._position += n
        self.num_generated += n

    @property
    def _is_sequence(self) -> bool:
        return self.method == "net" and self.optimization is None

    def _new_keys(self, count: int) -> Integers:
        """Return `count` keys, each of four words that seed the scrambling of one sequence."""
        return self.rng.integers(2**32, size=(count, 4))

    def _check_size(self, n: int) -> None:
        _check_length(n)
        below, above = _nearest_powers(max(n, 1))
        min_size = 2 << (self.d - 1).bit_length()  # twice the power of two that holds d
        if self.method == "reflect" and (n < min_size or below != above):
            raise ValueError(
                f'For {self.d} inputs, method="reflect" needs n to be a power of two from '
                f"{min_size}, not {n}. {nearest_sizes(max(below, min_size), max(above, min_size))} "
                'method="net" takes any size.'
            )
        if self.optimization is not None and below != above:
            raise ValueError(
                f"With `optimization`, n must be a power of two, not {n}: other sizes have no "
                f"Latin strata and binning to keep. {nearest_sizes(below, above)} An optimised "
                "LatinHypercube takes any size."
            )

    def _draw(self, n: int) -> Draw:
        if self.method == "reflect":
            return self._draw_by_reflection(n, 1)[0]
        if not self._is_sequence:
            return self._draw_replicates(n, 1)[0]
        _check_length(self._position + n)
        kind = _kind_of_segment(_sequence_records(self._key[None], self._position, n), n)
        z = self._net_points(self._key, self._position, n)
        self._position += n
        return Draw(z, kind)

    def _draw_replicates(self, n: int, count: int) -> list[Draw]:
        if self.method == "reflect":
            return self._draw_by_reflection(n, count)
        keys = self._new_keys(count)
        kind = _kind_of_segment(_sequence_records(keys, 0, n), n)
        return [Draw(self._net_points(key, 0, n), kind) for key in keys]

    def _net_points(self, key: Integers, start: int, n: int) -> Floats:
        z = sequence_points(key, self.d, 0, start, n)
        _, n_cells = _nearest_powers(n)
        return z if self.scramble else (np.floor(z * n_cells) + 0.5) / n_cells

    def _draw_by_reflection(self, n: int, count: int) -> list[Draw]:
        designs = [
            _reflection.reflected_points(self.rng, n, self.d, self.scramble) for _ in range(count)
        ]
        if self.d.bit_count() > 1 and (worst := max(map(binning, designs))) != (0, 1):
            warn(
                f"No {self.d} of the reflected design's columns were found to be binning optimal; "
                f'the best have (g, s) = {tuple(worst)}. method="net" is binning optimal for any '
                f'd, and "reflect" for d = {" or ".join(map(str, _nearest_powers(self.d)))}.',
                StructureWarning,
            )
        return [Draw(z, Antithetic(pairs=np.arange(n) // 2, latin=True)) for z in designs]

    def _why_not_extend(self, design: Design) -> str | None:
        biases, reason = sample_of(design).serious_biases, ""
        if self.method == "reflect":
            reason = 'reflecting moves the old points; method="net" is a sequence'
        elif Bias.OPTIMISED in biases:
            reason = "optimised points are no longer the start of a sequence"
        elif not self.scramble or biases:
            reason = "the centres of the old cells lie on the edges of the new ones"
        elif self._sequences_of(design) is None:
            return (
                "`design` is not the start of this BOSLHS's sequence, nor its latest points. Pass "
                'the Design that method="net" drew, or use an engine with the same seed. '
                "LatinHypercube.extend takes any points."
            )
        return self._cannot_extend(reason) if reason else None

    def _extension(self, design: Design, k: int) -> Draw:
        sequences = self._sequences_of(design)
        assert sequences is not None
        n, n_new = len(design) // len(sequences), k // len(sequences)
        total = n + n_new
        keys, (flipped_bits, start) = sequences[:, :-2], sequences[0, -2:].tolist()
        if self.optimization is not None:
            self._check_size(total)
            if n % 2 or start % total:
                reason = "`optimization` needs whole pairs from the start of a net"
                raise ValueError(self._cannot_extend(reason))
        end = start + total
        if flipped_bits:  # the points lie in the aligned block around the old ones
            block_size = _nearest_powers(total)[1]
            end = (flipped_bits // block_size + 1) * block_size
        _check_length(end)
        if np.array_equal(keys[0], self._key):  # later draws must not repeat the new points
            self._position = max(self._position, end)
        new = [sequence_points(key, self.d, flipped_bits, start + n, n_new) for key in keys]
        return Draw(np.vstack(new), _kind_of_segment(sequences, total, extended=True))

    def _sequences_of(self, design: Design) -> Integers | None:
        """Return the sequences that `design` records, or else this engine's if it drew the points.

        Only the engine's first and latest points are tried. If neither match, return ``None``.
        """
        n, kind = len(design), sample_of(design).kind
        if isinstance(kind, Antithetic) and kind.sequences is not None:
            return kind.sequences
        if design.replicates is None:
            for start in (0, max(self._position - n, 0)):
                engine_points = sequence_points(self._key, self.d, 0, start, n)
                if np.allclose(engine_points, design.z, rtol=0, atol=1e-6):
                    return _sequence_records(self._key[None], start, n)
        return None


def _nearest_powers(n: int) -> tuple[int, int]:
    """Return the powers of two on either side of `n`. Both are `n` if it is one itself."""
    return 1 << (n.bit_length() - 1), 1 << (n - 1).bit_length()


def _check_length(n: int) -> None:
    if n > MAX_POINTS:
        raise ValueError(f"BOSLHS has at most 2**30 = {MAX_POINTS} points, and this needs {n}.")


def _sequence_records(keys: Integers, position: int, n: int) -> Integers:
    """Return `Antithetic.sequences`, a row (key, flipped bits, start) for each of `keys`.

    Row i of the design is point ``flipped_bits ^ (start + i)`` of its sequence. If the `n` points
    from `position` start an aligned block, they are recorded by flipped bits. Extending them then
    fills the larger block around them, which is a net too.
    """
    is_aligned = position % _nearest_powers(n)[1] == 0
    flipped_bits, start = (position, 0) if is_aligned else (0, position)
    return np.hstack([keys, np.tile([flipped_bits, start], (len(keys), 1))])


def _kind_of_segment(sequences: Integers, n: int, extended: bool = False) -> Antithetic:
    """Return the kind of `n` points of `sequences`, and warn if they are not a whole net."""
    start = int(sequences[0, -1])
    pairs = (start % 2 + np.arange(n)) // 2
    if n.bit_count() == 1 and start % n == 0:
        return AntitheticNet(pairs=pairs, latin=True, sequences=sequences)
    if n.bit_count() == 1:
        segment = f"{n} points from number {start} of the sequence"
        advice = f"They must start at a multiple of {n}, which `fast_forward` can reach."
    else:
        segment = f"{n} points" + " in all" * extended + " in each replicate" * (len(sequences) > 1)
        advice = f"That needs a power of two. {nearest_sizes(*_nearest_powers(n))}"
    warn(
        f"The {segment} are not Latin and binning optimal by themselves. {advice}",
        StructureWarning,
    )
    return Antithetic(pairs=pairs, sequences=sequences)
