"""Readers of network files."""

from gridward_plugins.readers.matpower import Matpower

__all__ = ["Matpower"]
