"""For authors of readers: files, tables and coordinates as people keep them."""

from gridward.cells import decode
from gridward.coordinates import with_coordinates, with_listed_coordinates
from gridward.files import read_bytes, read_text
from gridward.tables import Column, Heading, Sheet, read_sheets

__all__ = [
    "Column",
    "Heading",
    "Sheet",
    "decode",
    "read_bytes",
    "read_sheets",
    "read_text",
    "with_coordinates",
    "with_listed_coordinates",
]
