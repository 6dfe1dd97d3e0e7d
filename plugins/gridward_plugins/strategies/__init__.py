"""Strategies: methods for the subgames whose moves cannot be listed."""

from gridward_plugins.strategies.auto import Auto
from gridward_plugins.strategies.ccg import CCG, NestedCCG
from gridward_plugins.strategies.induction import BackwardInduction, Enumeration

__all__ = ["CCG", "Auto", "BackwardInduction", "Enumeration", "NestedCCG"]
