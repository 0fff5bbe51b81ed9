"""The failures that parst expects, each with one message and an exit status."""


class ParstError(Exception):
    """Base of every expected failure. In a parallel run, all ranks raise it together."""

    exit_status = 1


class InputError(ParstError):
    """A case, a data file or an argument cannot be used."""

    exit_status = 2


class SolveError(ParstError):
    """A slab could not be solved. The finished slabs are kept."""

    exit_status = 3
