"""The engines, which place and weight points in the unit cube."""

from ._base import Engine, check_same_inputs, check_size
from ._boslhs import BOSLHS
from ._cells._cells import Cells
from ._dependent import DependentLHS
from ._growth import check_can_grow, design_near_size, first_design, next_design, seed_from_engine
from ._latin_hyper_rectangle import LatinHyperRectangle
from ._latin_hypercube import LatinHypercube
from ._monte_carlo import MonteCarlo
from ._scrambled_net import ScrambledNet
from ._sliced import SlicedLHS
from ._stratified import Stratified
from ._wrapped import WrappedEngine, as_engine, pairs_by_ranks

__all__ = [
    "BOSLHS",
    "Cells",
    "DependentLHS",
    "Engine",
    "LatinHyperRectangle",
    "LatinHypercube",
    "MonteCarlo",
    "ScrambledNet",
    "SlicedLHS",
    "Stratified",
    "WrappedEngine",
    "as_engine",
    "check_can_grow",
    "check_same_inputs",
    "check_size",
    "design_near_size",
    "first_design",
    "next_design",
    "pairs_by_ranks",
    "seed_from_engine",
]
