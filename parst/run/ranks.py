"""Work that one rank does for all, and failures that only some ranks meet."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from parst.errors import ParstError
from parst.parallel.agree import together
from parst.runtime import sleeping_barrier

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
AGREEMENT_SECONDS = 3.0


def on_first_rank(comm: MPI.Intracomm, work: Callable[[], T]) -> T:
    """Give every rank the first rank's result, or its error. The others sleep meanwhile."""
    result = None
    with together(comm):
        try:
            if comm.rank == 0:
                result = work()
        finally:
            sleeping_barrier(comm)
    return comm.bcast(result)


@contextmanager
def writing_to(folder: Path, kind: type[ParstError] = ParstError, advice: str = "") -> Iterator[None]:
    """Turn what the disk refuses into one message."""
    try:
        yield
    except OSError as error:
        raise kind(f"cannot write to {folder}: {error.strerror or error}. {advice}".strip()) from None


class RollCall:
    """After an unexpected error, finds out whether every rank has it, and so whether they can go on."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm.Dup()  # a rank that runs on must not take the call for one of its own
        self._all_here: bool | None = None

    def all_here(self) -> bool:
        if self._all_here is None:
            request, deadline = self._comm.Ibarrier(), time.monotonic() + AGREEMENT_SECONDS
            while not (done := request.Test()) and time.monotonic() < deadline:
                time.sleep(0.002)
            self._all_here = bool(done)
        return self._all_here

    def close(self) -> None:
        if self._all_here is not False:
            self._comm.Free()
