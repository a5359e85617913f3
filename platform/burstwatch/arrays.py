"""Names for the array types that the science passes around."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Arrays = Mapping[str, NDArray[Any]]

MAD_TO_SIGMA = 1.4826  # a normal distribution's standard deviation, over its median absolute deviation
