"""Hazards: the parts that a typhoon is made of."""

__all__: list[str] = []
