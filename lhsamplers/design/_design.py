"""A set of input points, with all that is needed to analyse the model's outputs on them.

Other packages do not look into a `Design`. They ask this module for the view that they need: its
`Sample` to analyse it, a `Batch` to run it, or its `Contents` to store it.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._arrays import Floats, Integers, ReadOnlyArrays, Values
from .._checks import brief, check_count, check_points, listing, suggestion
from .._exceptions import warn
from .._labels import are_names, by_label, last_axis_labels, looks_reordered, normalised_label
from .._tables import RUN_ID, ShownAsTables, Table, make_frame, preview
from ..inputs import Inputs, Transform, as_inputs, columns_agree
from ._adoption import adopted_sample, adopted_sample_with_inputs
from ._anchor import Anchor, AnchorChoice
from ._kinds import Adaptive, Antithetic, Bias, Kind, ObservedBias, Unknown
from ._sample import Sample, concatenate_or_none
from ._weighting import LikelihoodRatios

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Contents(ReadOnlyArrays):
    """All that a design holds, and that a file keeps of it."""

    sample: Sample
    x: Values
    u: Floats | None
    #: Each input's own type, which `x` may not show.
    dtypes: tuple[str, ...]
    anchor: Anchor | None = None
    #: For a part of a larger design: the ids that its runs, and then the anchor, have there.
    run_ids: Integers | None = None


class Batch(NamedTuple):
    """Points to run, in the inputs' own units, with their run ids in rising order."""

    x: Values
    ids: Integers
    names: tuple[str, ...]
    dtypes: tuple[str, ...]

    def take(self, rows: Integers) -> "Batch":
        return self._replace(x=self.x[rows], ids=self.ids[rows])

    def columns(self) -> dict[str, Values]:
        """Return a copy of each input's column, in that input's type."""
        typed = zip(self.names, self.x.T, self.dtypes, strict=True)
        return {name: column.astype(dtype) for name, column, dtype in typed}

    def describe(self, row: int) -> str:
        return listing([f"{name}={x}" for name, x in zip(self.names, self.x[row], strict=True)])


@dataclass(frozen=True, eq=False, repr=False)
class Design(ShownAsTables):
    """Points at which to run a model. Get one from an engine's ``design`` or from `from_array`.

    A design is immutable, and carries all that its error bar needs.

    Attributes
    ----------
    x : ndarray, shape (n, d)
        The points in the inputs' own units: float64 where all inputs are numbers, and otherwise
        objects. ``np.asarray(design)`` gives the same, and ``design["depth"]`` one input's column.
    u : ndarray, shape (n, d), or None
        The points in the unit cube, with the inputs' dependence: what ``random`` returns. Inputs
        given as `Conditionals` have none.
    z : ndarray, shape (n, d)
        The stratified points before any copula. They equal `u` for independent inputs, and for
        the rank methods of `DependentLHS`. An input that constraints tie has the probability of its
        value under its constrained distribution.
    weights : ndarray, shape (n,)
        ``weights @ y`` is the plain estimate of the mean. Adaptive runs have none, and NaN.
    names : tuple of str
        The inputs' names.
    inputs : Inputs or None
        The distribution that the points were drawn from. ``None`` for points in the unit cube, for
        a table that came without one, and where a file could not keep it.
    replicates, strata, slices : ndarray of int, shape (n,), or None
        Each row's replicate, stratum and slice, where the design has them.
    anchor : ndarray, shape (d,), or None
        One more point to run, in the inputs' own units, where the weights sum to one only on
        average. With c the output there, the estimate is ``c + weights @ (y - c)``.

    See Also
    --------
    Runs : Adds the model's outputs.
    write_table : Writes the points as a CSV or Excel file.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"depth": (2, 5), "layers": range(3)}, rng=0).design(6)
    >>> design
    Design(6 points, Latin hypercube; inputs: depth, layers)
    >>> design.x.shape
    (6, 2)
    """

    _contents: Contents
    #: Only a surrogate needs the inputs. Files keep them where they are plain data.
    _transform: Transform | None = None

    @property
    def x(self) -> Values:
        return self._contents.x

    @property
    def u(self) -> Floats | None:
        return self._contents.u

    @property
    def z(self) -> Floats:
        return self._contents.sample.z

    @property
    def weights(self) -> Floats:
        return self._contents.sample.weights

    @property
    def names(self) -> tuple[str, ...]:
        return self._contents.sample.names

    @property
    def inputs(self) -> Inputs | None:
        return None if self._transform is None else self._transform.inputs

    @property
    def replicates(self) -> Integers | None:
        return self._contents.sample.replicates

    @property
    def strata(self) -> Integers | None:
        return self._contents.sample.strata

    @property
    def slices(self) -> Integers | None:
        return self._contents.sample.slices

    @property
    def anchor(self) -> Values | None:
        return None if self._contents.anchor is None else self._contents.anchor.point

    @classmethod
    def from_array(cls, u: ArrayLike, inputs: Any = None) -> "Design":
        """Adopt equally weighted points that were made elsewhere.

        Points that are Latin get a Latin hypercube's error bar, which assumes that their columns
        were paired at random. Antithetic pairs get their own rule, and other points count as
        independent. Evenly spaced points are marked as biased; optimising cannot be seen.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Points in the unit cube. Under a copula they must have its dependence already, like
            those of ``random``; pass independent columns through `Inputs.inverse_rosenblatt`.
            For `Conditionals` they are the independent columns, ``z``. A table's columns are
            matched to the inputs by name, and give the names where there are no `inputs`. Runs are
            numbered in the order of the rows.
        inputs : Inputs, marginals or copula, optional
            The inputs' distribution; by default uniform on the unit cube.

        Returns
        -------
        Design
            The points, with their weights and all that the error bar needs.

        Warns
        -----
        BiasWarning
            If the points plainly do not follow the inputs' distribution: they cover little of the
            cube, as data in their own units may, or have a dependence that `inputs` lack.

        Notes
        -----
        An orthogonal array gets the error bar for its strength. If Latin points err on the fitted
        main effects by more than twice what a random hypercube would, the standard error is raised
        to that. The tests behind the warning are at a level of 1e-5, so it takes about 25 rows to
        notice a correlation of 0.9, and 100 for 0.5.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> from scipy.stats import qmc
        >>> lhs.Design.from_array(qmc.LatinHypercube(2, rng=0).random(30), [(0, 5), (1, 2)])
        Design(30 points, Latin hypercube; inputs: x0, x1)
        """
        return adopt_points(u, "u", None if inputs is None else as_inputs(inputs))

    def to_frame(self) -> "pd.DataFrame":
        """The points as a pandas frame: a column for each input, indexed by ``run`` from 0.

        An anchor is one more row at the end, run n. A slice keeps the ids of the whole design.

        Returns
        -------
        pandas.DataFrame
            Each column has its input's own type.
        """
        batch = batch_of(self, with_anchor=True)
        return make_frame(batch.columns(), batch.ids)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design to a file, exactly, with all that its error bar needs.

        The file appears whole or not at all, holds no pickles, and opens in later releases. It
        keeps the inputs' distribution too, wherever `Inputs.to_dict` can describe that.

        Parameters
        ----------
        path : str or path
            Used as it is; ``.npz`` is a fitting suffix. A file of runs is never overwritten.

        Warns
        -----
        StorageWarning
            If some categories are objects that only a pickle could hold. Their names are saved.

        Examples
        --------
        >>> import tempfile
        >>> import lhsamplers as lhs
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     lhs.LatinHypercube(2, rng=0).design(30).save(f"{folder}/design.npz")
        ...     lhs.Design.load(f"{folder}/design.npz")
        Design(30 points, Latin hypercube; inputs: x0, x1)
        """
        from ..storage import save

        save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Design":
        """Read the design in a file that `save` or `Runs.save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Design
            The points, with their weights and all that the error bar needs.

        Raises
        ------
        StorageError
            If the file is damaged, of another kind, or in a later release's format.
        """
        from ..storage import load_design

        return load_design(path)

    def select_slice(self, index: int) -> "Design":
        """One slice as a design of its own, to be run and analysed without the others.

        Parameters
        ----------
        index : int
            The slice's label in `slices`.

        Returns
        -------
        Design
            Its runs keep their ids in `to_frame`. `Runs.join` puts the slices together again.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> lhs.SlicedLHS(2, slices=3, rng=0).design(30).select_slice(1)
        Design(10 points, Latin hypercube, slice 1 of 3; inputs: x0, x1)
        """
        if self.slices is None:
            raise ValueError("This design has no slices. SlicedLHS draws designs that do.")
        rows = np.flatnonzero(self.slices == check_count(index, "index"))
        sizes = sample_of(self).slice_sizes
        if index >= len(sizes):
            raise ValueError(f"`index` is {index}, but the slices are 0 to {len(sizes) - 1}.")
        if not rows.size and sizes[index]:
            raise ValueError(f"This design is one slice already, and not slice {index}.")
        return _take(self, rows)

    def __len__(self) -> int:
        return len(self.z)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `x`."""
        return self.x.shape

    def __getitem__(self, key: Any) -> Any:
        """An input's column by its name, in its own type. Any other index applies to `x`."""
        if not isinstance(key, str):
            return self.x[key]
        if key not in self.names:
            raise KeyError(
                f"There is no input {key!r}, only "
                f"{listing(self.names)}.{suggestion(key, self.names)}"
            )
        j = self.names.index(key)
        return self.x[:, j].astype(self._contents.dtypes[j])

    def __iter__(self) -> Iterator[Values]:
        return iter(self.x)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Values:
        return np.array(self.x, dtype=dtype, copy=copy)

    def _display(self) -> list[Table | str]:
        batch = batch_of(self)
        columns = batch.columns()
        if not (sample_of(self).has_equal_weights or np.isnan(self.weights).any()):
            columns["(weight)"] = self.weights
        if self.slices is not None:
            columns["(slice)"] = self.slices
        if self.replicates is not None:
            columns["(replicate)"] = self.replicates
        return [repr(self), preview(columns, batch.ids)]

    def __repr__(self) -> str:
        sample = sample_of(self)
        kind, count, index = sample.describe(), len(sample.slice_sizes), sample.slice_index
        if self.slices is not None:
            kind += f", {count} slices" if index is None else f", slice {index} of {count}"
        if self.replicates is not None:
            kind += f", {len(np.unique(self.replicates))} replicates"
        anchor = "" if self.anchor is None else " and an anchor"
        return f"Design({len(self)} points{anchor}, {kind}; inputs: {listing(self.names)})"


def check_design(design: Any) -> None:
    if not isinstance(design, Design):
        raise TypeError(
            f"`design` must be a Design, not {brief(design)}. Get one from `sampler.design(n)`, "
            "or from `Design.from_array(u)` for points in the unit cube."
        )


def contents_of(design: Design) -> Contents:
    return design._contents


def sample_of(design: Design) -> Sample:
    return design._contents.sample


def reason_for_missing_inputs(design: Design) -> str:
    """Return a sentence on why a file or a pickle could not keep the inputs, if that happened."""
    return "" if design._transform is None else design._transform.why_inputs_lost


def batch_of(design: Design, with_anchor: bool = False) -> Batch:
    """Return the design's points to run. If `with_anchor`, any anchor is the last row."""
    x, ids, dtypes = design.x, all_run_ids(design), design._contents.dtypes
    if with_anchor and design.anchor is not None:
        return Batch(np.vstack([x, design.anchor[None]]), ids, design.names, dtypes)
    return Batch(x, ids[:-1], design.names, dtypes)


def all_run_ids(design: Design) -> Integers:
    """Return n + 1 ids: those of the rows, and then that of the anchor or of the next run."""
    ids = design._contents.run_ids
    return np.arange(len(design) + 1) if ids is None else ids


def replace_contents(design: Design, **contents: Any) -> Design:
    """Return a copy of `design` with these fields of its `Contents` replaced."""
    return Design(replace(design._contents, **contents), design._transform)


def attach_inputs_of(source: Design, design: Design) -> Design:
    return Design(design._contents, source._transform)


def assemble_design(
    sample: Sample,
    u: Floats,
    transform: Transform,
    tails: Floats | None = None,
    centre: AnchorChoice | None = None,
) -> Design:
    """Map `u` to the inputs' units, and return the design, which takes over the arrays.

    `tails` is ``1 - z`` without rounding, for upper quantiles. A `centre` gives it an anchor.
    """
    sample, n = replace(sample, constrained=transform.region is not None), len(sample)
    if centre is None:
        x, dtypes = transform.quantiles(u, tails)
        anchor = None
    else:  # the anchor is mapped together with the points, so that each column has one type
        candidates = centre.candidates()
        tails = None if tails is None else np.vstack([tails, 1 - candidates])
        x, dtypes = transform.quantiles(np.vstack([u, transform.apply_copulas(candidates)]), tails)
        x, anchor = x[:n].copy(), centre.anchor(x[n:])
    contents = Contents(sample, x, u if transform.has_marginals else None, dtypes, anchor)
    return Design(contents, transform)


def adopt_points(points: Any, name: str, inputs: Inputs | None, d: int | None = None) -> Design:
    """Return the design of `points` in the unit cube, which the user passed as argument `name`."""
    if inputs is None:
        labels = last_axis_labels(points, name)
        names: Any = labels if labels and are_names(labels) else None
    else:
        names, d = inputs.names, inputs.d
    u = check_points(by_label(points, names, name), name, d)
    index = getattr(points, "index", None)
    if normalised_label(getattr(index, "name", None)) == RUN_ID and looks_reordered(index):
        warn(
            f"`{name}` has run ids in another order, but a design numbers its runs by their rows, "
            f"so outputs with these ids would go to other points. Pass `{name}.sort_index()` to "
            f"keep the ids, or `{name}.reset_index(drop=True)` to number the runs anew."
        )
    transform = Transform(inputs, u.shape[1])
    z = transform.to_independent(u)
    if transform.nonuniform_columns:  # there are shares or constraints
        transform.check_feasible(transform.quantiles(u)[0], name)
        sample = adopted_sample_with_inputs(z, u, transform)
    else:
        sample = adopted_sample(z, names or transform.names, transform)
    return assemble_design(sample, u, transform)


def _take(design: Design, rows: Integers, **sample_fields: Any) -> Design:
    """Return these rows, with their run ids, and with these fields of the `Sample` replaced."""
    return replace_contents(
        design,
        sample=replace(sample_of(design).take(rows), **sample_fields),
        x=design.x[rows],
        u=None if design.u is None else design.u[rows],
        run_ids=all_run_ids(design)[np.append(rows, -1)],
    )


def _take_without_structure(design: Design, rows: Integers, **sample_fields: Any) -> Design:
    """Do as `_take`, for rows that no longer form replicates or strata. The anchor is dropped."""
    weights = design.weights[rows]
    weighting = None if (weights == weights[:1]).all() else LikelihoodRatios()
    lost = {"replicates": None, "strata": None, "space_filling": None, "adopted": False}
    return replace_contents(
        _take(design, rows, weighting=weighting, **lost, **sample_fields), anchor=None
    )


def select_replicates(design: Design, start: int, stop: int) -> Design:
    """Return the replicates in ``range(start, stop)`` as a design whose ids start from 0."""
    assert design.replicates is not None
    rows = np.flatnonzero((design.replicates >= start) & (design.replicates < stop))
    labels = design.replicates[rows] - start if stop - start > 1 else None
    kind = sample_of(design).kind.of_replicates(start, stop)
    return replace_contents(_take(design, rows, replicates=labels, kind=kind), run_ids=None)


def space_filling_design(design: Design) -> Design | None:
    """Return the plain design in the first rows of an adaptive one, if it has such rows."""
    if (sample := sample_of(design).space_filling) is None:
        return None
    n, ids = len(sample), design._contents.run_ids
    u = None if design.u is None else design.u[:n]
    ids = None if ids is None else ids[: n + 1]
    return replace_contents(design, sample=sample, x=design.x[:n], u=u, run_ids=ids)


def select_rows(design: Design, rows: Integers) -> Design:
    """Return any rows as a design, to hold outputs until they are joined. Estimators warn of it."""
    return _take_without_structure(
        design, rows, kind=Unknown(), biases=(Bias.PARTIAL,), slices=None, slice_sizes=()
    )


def select_survivors(design: Design, rows: Integers, bias: ObservedBias) -> Design:
    """Return the `rows` whose runs did not fail. Of the structure, only slices and pairs remain."""
    sample = sample_of(design)
    biases = (*sample.serious_biases, bias)
    if isinstance(sample.kind, Adaptive):
        plain = space_filling_design(design)
        if plain is not None and len(plain_rows := rows[rows < len(plain)]) < len(plain):
            plain = select_survivors(plain, plain_rows, bias) if plain_rows.size else None
        first = None if plain is None else sample_of(plain)
        part = _take(design, rows, kind=sample.kind.take(rows), biases=biases, space_filling=first)
        return replace_contents(part, anchor=None)
    kind: Kind = Unknown()
    if (pairs := sample.kind.pairs) is not None:  # number the pairs across all replicates
        labels = np.empty(len(sample), dtype=np.int64)
        for replicate, replicate_rows in enumerate(sample.replicate_rows()):
            labels[replicate_rows] = pairs + replicate * len(pairs)
        kind = Antithetic(pairs=np.unique(labels[rows], return_inverse=True)[1])
    steps = (None,) * len(sample.names)
    part = _take_without_structure(design, rows, kind=kind, biases=biases, steps=steps)
    return replace_contents(
        part, sample=replace(sample_of(part), weights=part.weights / part.weights.sum())
    )


def join_rows(old: Design, new: Design, sample: Sample) -> Design:
    """Append the rows of `new` to `old`, which keeps its ids and anchor. `sample` covers both."""
    dtypes = zip(old._contents.dtypes, new._contents.dtypes, strict=True)
    if (ids := old._contents.run_ids) is not None:  # a slice's new ids follow the whole design's
        ids = np.append(ids, ids[-1] + np.arange(1, len(new) + 1))
    return replace_contents(
        new,
        sample=sample,
        x=concatenate_or_none([old.x, new.x]),
        u=concatenate_or_none([old.u, new.u]),
        dtypes=tuple(np.result_type(*pair).name for pair in dtypes),
        anchor=old._contents.anchor,
        run_ids=ids,
    )


def append_points(old: Design, new: Design) -> Design:
    """Append `new`, which has the kind of the whole, and an equal block for each replicate."""
    if (labels := old.replicates) is not None:
        distinct = np.unique(labels)
        labels = np.append(labels, distinct.repeat(len(new) // len(distinct)))
    first, second = sample_of(old), sample_of(new)
    return join_rows(old, new, Sample.join([first, second], second.kind, labels))


def append_replicates(old: Design, new: Design) -> Design:
    """Append the replicates of `new`, which must have the same inputs and kind as `old`."""
    assert old.replicates is not None
    first, second = sample_of(old), sample_of(new)
    are_unknown = isinstance(first.kind, Unknown) and isinstance(second.kind, Unknown)
    if old.names != new.names or not (are_unknown or first.describe() == second.describe()):
        raise ValueError(
            f"The finished runs are on {old!r}, but the sampler draws {new!r}. Use the sampler "
            "that drew them."
        )
    labels = np.zeros(len(new), dtype=np.int64) if new.replicates is None else new.replicates
    labels = np.append(old.replicates, old.replicates.max() + 1 + labels)
    return join_rows(old, new, Sample.join([first, second], first.kind.without_sequences(), labels))


def rows_of_part(part: Design, design: Design) -> Integers:
    """Return the rows of `design` that have the run ids of `part`, and check that they match."""
    ids = batch_of(design).ids
    rows = np.searchsorted(ids, batch_of(part).ids)
    if (
        part.names != design.names
        or (rows == len(ids)).any()
        or not np.allclose(design.z[rows], part.z, rtol=0, atol=1e-6)
        or not all(map(columns_agree, design.x[rows].T, part.x.T))
    ):
        raise ValueError(
            f"The finished runs are not on points of `design`: theirs is {part!r}. They must be on "
            "`design`, on one of its slices, or on the design that `sampler.extend` made it from."
        )
    return rows
