"""Equations that several resources share."""
