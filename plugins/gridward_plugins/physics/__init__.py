"""Physics: how injections and line states become constraints."""

from gridward_plugins.physics.lindistflow import LinDistFlow

__all__ = ["LinDistFlow"]
