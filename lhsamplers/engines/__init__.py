"""The engines, which place and weight points in the unit cube."""

from ._boslhs import BOSLHS
from ._dependent import DependentLHS
from ._latin_hyper_rectangle import LatinHyperRectangle
from ._latin_hypercube import LatinHypercube
from ._monte_carlo import MonteCarlo
from ._scrambled_net import ScrambledNet
from ._sliced import SlicedLHS
from ._stratified import Stratified
from ._wrapped import WrappedEngine

__all__ = [
    "BOSLHS",
    "DependentLHS",
    "LatinHyperRectangle",
    "LatinHypercube",
    "MonteCarlo",
    "ScrambledNet",
    "SlicedLHS",
    "Stratified",
    "WrappedEngine",
]
