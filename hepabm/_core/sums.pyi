import numpy as np

from hepabm._core.vector import Vectorised

def sums(
    values: np.ndarray,
    sizes: np.ndarray,
    function: Vectorised | None = None,
    scale: float = 1,
    who: np.ndarray | None = None,
) -> np.ndarray: ...
def counts(who: np.ndarray, sizes: np.ndarray) -> np.ndarray: ...
