"""Checks that are run on a finished result."""

__all__: list[str] = []
