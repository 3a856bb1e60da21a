"""Arrays that are handed to users' code."""

import numpy as np


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only copy. Even code that makes it writable again can change nothing else."""
    copy = array.copy()
    copy.setflags(write=False)
    return copy
