"""Add up contributions on the ranks that own them."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix


class Collector:
    """A fixed plan that sums items with the same key on the key's owner.

    Rank r owns the keys from starts[r] up to starts[r + 1]. Items with a negative key are dropped.
    """

    def __init__(self, comm: MPI.Intracomm, starts: np.ndarray, keys: np.ndarray) -> None:
        self._comm = comm
        mine = (keys >= starts[comm.rank]) & (keys < starts[comm.rank + 1])
        foreign = np.flatnonzero(~mine & (keys >= 0))
        self._sent = foreign[np.argsort(keys[foreign], kind="stable")]
        self._send_counts = np.diff(np.searchsorted(keys[self._sent], starts))
        self._receive_counts = np.empty_like(self._send_counts)
        comm.Alltoall(self._send_counts, self._receive_counts)
        self._all_local = comm.allreduce(len(foreign)) == 0

        arrived = self._exchange(keys[:, None])[:, 0]
        items = np.concatenate([np.flatnonzero(mine), len(keys) + np.arange(len(arrived))])
        owned = np.concatenate([keys[mine], arrived])
        order = np.argsort(owned, kind="stable")
        owned = owned[order]
        firsts = np.flatnonzero(np.diff(owned, prepend=-1))
        self.keys = owned[firsts]
        self._sum = csr_matrix(
            (np.ones(len(order)), items[order], np.append(firsts, len(order))),
            shape=(len(firsts), len(keys) + len(arrived)),
        )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Sum values of shape (items, k) into (keys, k). Collective."""
        if not self._all_local:
            values = np.concatenate([values, self._exchange(values)])
        return self._sum @ values

    def hand_back(self, values: np.ndarray) -> np.ndarray:
        """The reverse: give each item its key's values, from (keys, k) to (items, k). Collective."""
        items = np.ascontiguousarray(self._sum.T @ values)
        count, width = len(items) - self._receive_counts.sum(), values.shape[1]
        if not self._all_local:
            returned = np.empty((len(self._sent), width))
            self._comm.Alltoallv(
                [items[count:], self._receive_counts * width], [returned, self._send_counts * width]
            )
            items[self._sent] = returned
        return items[:count]

    def _exchange(self, values: np.ndarray) -> np.ndarray:
        width = values.shape[1]
        arrived = np.empty((self._receive_counts.sum(), width), dtype=values.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(values[self._sent]), self._send_counts * width],
            [arrived, self._receive_counts * width],
        )
        return arrived
