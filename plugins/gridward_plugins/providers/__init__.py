"""Providers: who sets the prices."""

from gridward_plugins.providers.prices import FixedPrice, PriceCurve, PriceMenu

__all__ = ["FixedPrice", "PriceCurve", "PriceMenu"]
