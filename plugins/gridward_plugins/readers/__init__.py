"""Readers of network files."""

from gridward_plugins.readers.matpower import Matpower
from gridward_plugins.readers.opendss import OpenDss
from gridward_plugins.readers.pandapower import Pandapower
from gridward_plugins.readers.tables import Tables

__all__ = ["Matpower", "OpenDss", "Pandapower", "Tables"]
