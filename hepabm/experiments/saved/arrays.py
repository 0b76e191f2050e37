"""An `.npz` file, as NumPy reads and writes it, but with no long array in memory at once."""

from collections.abc import Mapping
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from hepabm.files.writing import atomic
from hepabm.results import spools


def write_arrays(arrays: Mapping[str, np.ndarray], path: Path) -> None:
    with atomic(path) as file, ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if array.nbytes <= spools.IN_MEMORY or not array.flags.c_contiguous:
                    npy.write_array(member, array)
                    continue
                npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(array))
                for rows in spools.blocks(array):
                    member.write(rows.tobytes())


def read_array(path: Path, name: str) -> np.ndarray:
    with ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
        long = archive.getinfo(member.name).file_size > spools.IN_MEMORY
        if long and npy.read_magic(member) == (1, 0):
            shape, by_column, dtype = npy.read_array_header_1_0(member)
            if shape and not by_column:
                spool, row = spools.Spool(), np.empty(shape[1:], dtype)
                while block := member.read(max(spools.BLOCK // row.nbytes, 1) * row.nbytes):
                    spool.add(np.frombuffer(block, dtype).reshape(-1, *row.shape))
                return spool.array().reshape(shape)
        member.seek(0)
        return npy.read_array(member)
