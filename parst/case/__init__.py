"""The case: its settings, the expressions and data in it, and the fields that they describe."""

from parst.case.load import load_case
from parst.case.model import Case

__all__ = ["Case", "load_case"]
