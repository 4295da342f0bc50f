"""A stand-in for `scipy.stats.qmc`: all its names, with this library's engines.

Examples
--------
>>> from lhsamplers import qmc
>>> qmc.scale(qmc.LatinHypercube(d=2, rng=0).random(8), [0, 10], [1, 20]).shape
(8, 2)
"""

from scipy.stats import qmc as _scipy_qmc
from scipy.stats.qmc import *  # noqa: F403

from .engines import BOSLHS as BOSLHS
from .engines import DependentLHS as DependentLHS
from .engines import LatinHypercube as LatinHypercube
from .engines import LatinHyperRectangle as LatinHyperRectangle
from .engines import MonteCarlo as MonteCarlo
from .engines import ScrambledNet as ScrambledNet
from .engines import SlicedLHS as SlicedLHS
from .engines import Stratified as Stratified
from .engines import WrappedEngine as WrappedEngine
from .metrics import discrepancy as discrepancy

_ENGINES = (
    BOSLHS,
    DependentLHS,
    LatinHyperRectangle,
    MonteCarlo,
    ScrambledNet,
    SlicedLHS,
    Stratified,
    WrappedEngine,
)
__all__ = sorted([*_scipy_qmc.__all__, *(engine.__name__ for engine in _ENGINES)])
