"""The keyed streams, as Python sees them. The generator itself is inline, in streams.pxd."""

from hashlib import blake2b

import numpy as np


def label(str name):
    """Turn a name into a label for `key`, the same in every process."""
    return int.from_bytes(blake2b(name.encode(), digest_size=8).digest(), "little")


def key(Key seed, *labels):
    """Name a stream."""
    for part in labels:
        seed = branch(seed, part)
    return seed


def uniforms(Key stream, Py_ssize_t count):
    """Read a stream's first numbers."""
    return np.array([uniform(stream, i) for i in range(count)])
