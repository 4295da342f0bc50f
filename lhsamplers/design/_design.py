"""A set of input points, with all that is needed to analyse the model's outputs on them."""

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._arrays import Floats, Integers, ReadOnlyArrays, Values
from .._checks import check_count, check_points, listing
from .._labels import are_names, as_typed, by_label, looks_reordered, own_labels, warn
from .._tables import ShownAsTables, Table
from ..inputs._inputs import Inputs, as_inputs
from ..inputs._parse_marginals import default_names
from ._adoption import adopted_structure
from ._anchor import Anchor
from ._frames import RUN_ID, make_frame, preview
from ._law import Law
from ._structure import ONLY_A_PART, Structure

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(ReadOnlyArrays, ShownAsTables):
    """Points at which to run a model. Get one from an engine's ``design`` or from `from_array`.

    A design is immutable, and carries all that its error bar needs.

    Attributes
    ----------
    x : ndarray, shape (n, d)
        The points in the inputs' own units: float64 where all inputs are numbers, and otherwise
        objects. ``np.asarray(design)`` gives the same.
    u : ndarray, shape (n, d), or None
        The points in the unit cube, with the inputs' dependence: what ``random`` returns. Inputs
        given as `Conditionals` have none.
    z : ndarray, shape (n, d)
        The stratified points before any copula. They equal `u` for independent inputs, and for
        the rank methods of `DependentLHS`.
    weights : ndarray, shape (n,)
        ``weights @ y`` is the plain estimate of the mean.
    names : tuple of str
        The inputs' names.
    replicates, strata, slices : ndarray of int, shape (n,), or None
        Each row's replicate, stratum and slice, where the design has them.
    anchor : ndarray, shape (d,), or None
        One more point to run, in the inputs' own units, where the weights sum to one only on
        average. With c the output there, the estimate is ``c + weights @ (y - c)``.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"depth": (2, 5), "layers": range(3)}, rng=0).design(6)
    >>> design
    Design(6 points, Latin hypercube; inputs: depth, layers)
    >>> design.x.shape
    (6, 2)
    """

    x: Values
    u: Floats | None
    z: Floats
    weights: Floats
    names: tuple[str, ...]
    replicates: Integers | None = None
    strata: Integers | None = None
    slices: Integers | None = None
    anchor: Values | None = None
    _spare_anchors: Values | None = None
    #: For a part of a larger design: the ids that its runs, and then the anchor, have there.
    _run_ids: Integers | None = None
    _structure: Structure
    _dtypes: tuple[str, ...]
    _steps: tuple[Floats | None, ...]
    _law: Law = field(default_factory=Law)

    @classmethod
    def from_array(cls, u: ArrayLike, inputs: Any = None) -> "Design":
        """Adopt equally weighted points that were made elsewhere.

        Points that are Latin get a Latin hypercube's error bar, which assumes that their columns
        were paired at random. Mirror images count as pairs, and other points as independent. Evenly
        spaced points are marked as biased; that points were optimised cannot be seen.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Points in the unit cube. Under a copula they must have its dependence already, like
            those of ``random``; pass independent columns through `Inputs.inverse_rosenblatt`.
            For `Conditionals` they are the independent columns, ``z``. A table's columns are
            matched to the inputs by name, and give the names where there are no `inputs`. Runs are
            numbered in the order of the rows.
        inputs : Inputs, marginals or copula, optional

        Returns
        -------
        Design

        Warns
        -----
        BiasWarning
            If the points plainly do not follow the inputs' distribution: they cover little of the
            cube, as data in their own units may, or have a dependence that `inputs` lack.

        Examples
        --------
        >>> import lhsamplers as lhs
        >>> from scipy.stats import qmc
        >>> lhs.Design.from_array(qmc.LatinHypercube(2, rng=0).random(30), [(0, 5), (1, 2)])
        Design(30 points, Latin hypercube; inputs: x0, x1)
        """
        law = None if inputs is None else as_inputs(inputs)
        points, names = read_points(u, "u", law)
        return cls._adopting(points, names, law)

    @staticmethod
    def _adopting(points: Floats, names: tuple[str, ...], law: Inputs | None) -> "Design":
        coupled = law is not None and bool(law._blocks)
        z = law._rosenblatt(points) if law is not None and coupled else points
        steps = (None,) * len(names) if law is None else law._steps()
        structure = adopted_structure(z, names, steps, coupled)
        return replace(assemble_design(z, points, law, structure), names=names)

    def to_frame(self) -> "pd.DataFrame":
        """The points as a pandas frame: a column for each input, indexed by ``run`` from 0.

        An anchor is one more row at the end, run n. A slice keeps the ids of the whole design.
        """
        anchored = self.anchor is not None
        return make_frame(self._columns(anchored), self._ids(anchored))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design to a file, exactly, with all that its error bar needs.

        The file appears whole or not at all, holds no pickles, and opens in later releases.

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
        from ._files._saving import save

        save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Design":
        """Read the design in a file that `save` or `Runs.save` wrote.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Design

        Raises
        ------
        StorageError
            If the file is damaged, of another kind, or in a later release's format.
        """
        from ._files._saving import load_design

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
        if index >= (count := len(self._structure.slice_sizes)):
            raise ValueError(f"`index` is {index}, but the slices are 0 to {count - 1}.")
        if not rows.size and self._structure.slice_sizes[index]:
            raise ValueError(f"This design is one slice already, and not slice {index}.")
        return self._rows(rows)

    def _ids(self, with_anchor: bool = False) -> Integers:
        """The ids of the runs, in rising order."""
        ids = np.arange(len(self) + 1) if self._run_ids is None else self._run_ids
        return ids if with_anchor else ids[:-1]

    def _some_points(self, rows: Integers) -> "Design":
        """Some rows, only to be run: no estimate from them alone would be sound."""
        structure = Structure("unknown", biases=(ONLY_A_PART,))
        unlabelled = replace(self._rows(rows), replicates=None, strata=None, slices=None)
        return replace(unlabelled, anchor=None, _spare_anchors=None, _structure=structure)

    def _rows(self, rows: Integers) -> "Design":
        """Some rows, with their weights scaled up; the structure is still that of them all."""
        labels = {name: getattr(self, name) for name in ("replicates", "strata", "slices")}
        return replace(
            self,
            x=self.x[rows],
            u=None if self.u is None else self.u[rows],
            z=self.z[rows],
            weights=self.weights[rows] * (len(self) / max(len(rows), 1)),
            _run_ids=self._ids(with_anchor=True)[np.append(rows, -1)],
            **{name: array[rows] for name, array in labels.items() if array is not None},
        )

    def _is_one_slice(self) -> bool:
        """Whether this is one slice of a larger design."""
        filled = sum(map(bool, self._structure.slice_sizes))
        return self.slices is not None and filled > 1 and len(np.unique(self.slices)) == 1

    def _batch_sizes(self) -> tuple[int, ...]:
        """The groups of rows, in one replicate, within which columns were paired at random."""
        structure = self._structure
        if structure.batch_sizes:
            return structure.batch_sizes
        if structure.pairs is not None:
            return tuple(np.bincount(structure.pairs).tolist())
        if structure.slice_sizes and not self._is_one_slice():
            return structure.slice_sizes
        return (len(self) if self.replicates is None else int((self.replicates == 0).sum()),)

    def _columns(self, with_anchor: bool = False) -> dict[str, Values]:
        """A copy of each input's column, in that input's own type."""
        x = np.vstack([self.x, self._anchor_alone().x]) if with_anchor else self.x
        return {
            name: x[:, j].astype(dtype)
            for j, (name, dtype) in enumerate(zip(self.names, self._dtypes, strict=True))
        }

    def _dtypes_with(self, other: "Design") -> tuple[str, ...]:
        """Each input's type, where the rows of `other` join these."""
        pairs = zip(self._dtypes, other._dtypes, strict=True)
        return tuple(np.result_type(*pair).name for pair in pairs)

    def _split_weights(self) -> tuple[Floats, Floats]:
        """The weights that the points had in equal cells, and the factors from stretching them."""
        n = len(self)
        if self._structure.cells is None:
            return self.weights, np.ones(n)
        return np.ones(n) / n, n * self.weights

    def _anchor_alone(self) -> "Design":
        """A design of one point, which only its `x` makes fit for running the anchor."""
        assert self.anchor is not None
        unknown = np.full((1, len(self.names)), np.nan)
        alone = assemble_design(unknown, unknown, None, Structure("unknown"))
        return replace(alone, x=self.anchor[None], names=self.names, _dtypes=self._dtypes)

    def _with_spare_anchor(self) -> "Design | None":
        if self._spare_anchors is None or not len(self._spare_anchors):
            return None
        return replace(self, anchor=self._spare_anchors[0], _spare_anchors=self._spare_anchors[1:])

    def __len__(self) -> int:
        return len(self.z)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Values:
        return np.array(self.x, dtype=dtype, copy=copy)

    def _display(self) -> list[Table | str]:
        columns = self._columns()
        labels = {"slice": self.slices, "replicate": self.replicates}
        if (self.weights != self.weights[:1]).any():
            columns["(weight)"] = self.weights
        columns |= {f"({name})": own for name, own in labels.items() if own is not None}
        return [repr(self), preview(columns, self._ids())]

    def __repr__(self) -> str:
        kind = self._structure.describe()
        if self.slices is not None:
            count = len(self._structure.slice_sizes)
            one = self._is_one_slice()
            kind += f", slice {self.slices[0]} of {count}" if one else f", {count} slices"
        if self.replicates is not None:
            kind += f", {len(np.unique(self.replicates))} replicates"
        anchor = "" if self.anchor is None else " and an anchor"
        return f"Design({len(self)} points{anchor}, {kind}; inputs: {listing(self.names)})"


def read_points(
    given: Any, name: str, inputs: Inputs | None, d: int | None = None
) -> tuple[Floats, tuple[str, ...]]:
    """Points that are to be a design, and the names of the `inputs` or else of their columns."""
    if inputs is None:
        labels = own_labels(given, name)
        own: Any = labels if labels and are_names(labels) else None
        points = check_points(by_label(given, own, name), name, d)
    else:
        points, own = inputs._points(given, name), inputs.names
    index = getattr(given, "index", None)
    if as_typed(getattr(index, "name", None)) == RUN_ID and looks_reordered(index):
        warn(
            f"`{name}` has run ids in another order, but a design numbers its runs by their rows, "
            f"so outputs with these ids would go to other points. Pass `{name}.sort_index()` to "
            f"keep the ids, or `{name}.reset_index(drop=True)` to number the runs anew."
        )
    return points, own or default_names(points.shape[1])


def assemble_design(
    z: Floats,
    u: Floats,
    inputs: Inputs | None,
    structure: Structure,
    *,
    weights: Floats | None = None,
    replicates: Integers | None = None,
    strata: Integers | None = None,
    tails: Floats | None = None,
    anchor: Anchor | None = None,
) -> Design:
    """Make a design, which takes over the arrays. Without `weights` they are equal."""
    n, d = z.shape
    points, sizes = u, structure.slice_sizes
    if anchor is not None:  # it goes along with the points, so that each column has one type
        centres = anchor.centres()
        points = np.vstack([u, centres if inputs is None else inputs._coupled(centres)])
        tails = None if tails is None else np.vstack([tails, 1 - centres])
    x, dtypes = (points, ("float64",) * d) if inputs is None else inputs._quantiles(points, tails)
    first, spares = (None, None) if anchor is None else anchor.first_and_spares(x[n:])
    return Design(
        x=x if anchor is None else x[:n].copy(),
        u=u if inputs is None or inputs._has_marginals else None,
        z=z,
        weights=np.ones(n) / n if weights is None else weights,
        names=default_names(d) if inputs is None else inputs.names,
        replicates=replicates,
        strata=strata,
        slices=np.resize(np.arange(len(sizes)).repeat(sizes), n) if sizes else None,
        anchor=first,
        _spare_anchors=spares,
        _structure=structure,
        _dtypes=dtypes,
        _steps=(None,) * d if inputs is None else inputs._steps(structure.kind == "ranked"),
        _law=Law(inputs),
    )
