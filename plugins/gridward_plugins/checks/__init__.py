"""Checks that are run on a finished result."""

from gridward_plugins.checks.ac import ACCheck

__all__ = ["ACCheck"]
