"""Physics: how injections and line states become constraints."""

from gridward_plugins.physics.dc import DC
from gridward_plugins.physics.lindistflow import LinDistFlow

__all__ = ["DC", "LinDistFlow"]
