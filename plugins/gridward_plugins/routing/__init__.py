"""Restoration in continuous time: islands, crews' routes, bounds on them, and the search for a plan."""
