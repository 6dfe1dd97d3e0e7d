"""Attackers: what can go wrong."""

from gridward_plugins.attackers.fixed import Fixed
from gridward_plugins.attackers.n_k import NK

__all__ = ["NK", "Fixed"]
