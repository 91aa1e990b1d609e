"""The physics: numpy in, numpy out, with no I/O, clock or logging."""

from .pipeline import Estimates, Estimator, Settings, estimate
from .planes import Plane
from .series import Series
from .sun import Site

__all__ = ["Estimates", "Estimator", "Plane", "Series", "Settings", "Site", "estimate"]
