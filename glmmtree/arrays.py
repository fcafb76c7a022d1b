"""Array types, and the small dense kernels that the numerical layers share.

Arrays keep their long axis last: a design is (columns, rows) and a stack of matrices is
(k, k, count). NumPy's loops then run over long, contiguous stretches.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
