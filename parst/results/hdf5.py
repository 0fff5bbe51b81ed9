"""Open HDF5 files in ways that suit shared and full disks."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import h5py

FORMAT = 1
# What h5py, json and NumPy raise when a file's bytes are not what was written.
DAMAGE = (OSError, KeyError, ValueError, RuntimeError, TypeError, IndexError, OverflowError)


def reading(path: Path) -> h5py.File:
    """Open without HDF5's own lock, which many shared disks cannot give."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")  # this process has it open already, and HDF5 insists on the same flags


@contextmanager
def writing(path: Path, *, append: bool = False) -> Iterator[h5py.File]:
    """Write an HDF5 file. A write that the disk refuses is raised as a plain OSError on leaving."""
    import h5py

    with _Unfailing(path, "r+" if append else "w+") as raw:
        try:
            with h5py.File(raw, "r+" if append else "w") as file:
                yield file
        finally:
            if raw.failure is not None:
                raise raw.failure


class _Unfailing(io.FileIO):
    """Hides failed writes from HDF5, which cannot close a file after one and then crashes at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        size = self.tell() if size is None else size
        try:
            os.ftruncate(self.fileno(), size)
        except OSError as error:
            self.failure = self.failure or error
        return size
