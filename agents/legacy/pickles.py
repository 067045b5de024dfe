"""What unpickling the files of `RLQH.save` needs, beyond the old names of modules."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch


def numpy_scalars_allowed() -> AbstractContextManager[Any]:
    """Release 0.1 could save a NumPy learning rate in an optimiser's state, which torch refuses by default."""
    rebuild: Any = np.float64(0).__reduce__()[0]
    return torch.serialization.safe_globals([rebuild, np.dtype, np.dtypes.Float64DType, np.dtypes.Float32DType])
