from typing import Any

import numpy as np

class Rows:
    def take(self) -> dict[Any, np.ndarray]: ...
    def __len__(self) -> int: ...
