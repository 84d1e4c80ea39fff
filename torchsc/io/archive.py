"""NumPy's files, without pickle, and without letting a header claim more memory than the file holds."""

import io
import math
import zipfile
from pathlib import Path

import numpy as np

from torchsc.io.errors import FormatError, in_file, size_limit, too_large
from torchsc.io.files import read_bytes
from torchsc.linalg.arrays import Array


def parse_array(data: bytes) -> Array:
    source = io.BytesIO(data)
    old = np.lib.format.read_magic(source) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(source)
    if math.prod(shape) * dtype.itemsize > len(data):
        raise ValueError("an array is truncated")
    return np.load(io.BytesIO(data), allow_pickle=False)


def check_unpacked_size(archive: zipfile.ZipFile, limit: int) -> None:
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise too_large(limit)


def parse_arrays(data: bytes, limit: int) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked_size(archive, limit)
            if other := [name for name in archive.namelist() if not name.endswith(".npy")]:
                raise FormatError(
                    f"this is a zip archive of other files than NumPy's, such as {other[0]!r}. Unpack it first."
                )
            return {name.removesuffix(".npy"): parse_array(archive.read(name)) for name in archive.namelist()}
    except FormatError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each raise several kinds.
        raise FormatError(f"not a readable NumPy archive without pickle ({error}).") from None


def read_arrays(path: Path) -> dict[str, Array]:
    with in_file(path):
        return parse_arrays(read_bytes(path, None), size_limit(path.stat().st_size, None))
