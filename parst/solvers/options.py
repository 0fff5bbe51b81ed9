"""parst's own PETSc options, which give way to the user's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc


@contextmanager
def default_options(defaults: Mapping[str, object]) -> Iterator[None]:
    """Set the options that are not set yet, and take them back, so that a later solve starts clean."""
    options = PETSc.Options()
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


def user_sets(name: str) -> bool:
    return bool(PETSc.Options().hasName(name))
