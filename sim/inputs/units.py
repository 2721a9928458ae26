"""The array type and the lengths of time that weather, loads and planning share. It needs no `sim` extra."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HOUR_S = 3600
DAY_S = 86_400
