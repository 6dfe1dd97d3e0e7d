"""Parsers of the five best-track formats. Each turns a file's lines into tracks."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby

from gridward import InputError
from gridward_plugins.hazards.tracks import Fix, Track
from gridward_plugins.hazards.units import MS_PER, Averaging

_KNOT_MS = MS_PER["knots"]
_MILE_KM = 1.852
_NO_NAMES = {"", "(NAMELESS)", "NAMELESS", "UNNAMED", "NOT_NAMED", "NONAME", "INVEST"}
_HURDAT_HEADER = re.compile(r"\s*[A-Z]{2}\d{6}\s*,")

# In order of preference. WMO_WIND is whichever agency is responsible for the basin, and most of those use 10 minutes.
AGENCIES: dict[str, Averaging] = {
    "usa": "1-min",
    "tokyo": "10-min",
    "cma": "2-min",
    "hko": "10-min",
    "newdelhi": "3-min",
    "reunion": "10-min",
    "bom": "10-min",
    "nadi": "10-min",
    "wellington": "10-min",
    "wmo": "10-min",
}


class Lines:
    """A file's lines that are not blank. `number` is that of the last one handed out."""

    def __init__(self, text: str) -> None:
        self._lines, self.number = enumerate(text.split("\n"), 1), 1

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> str:
        self.number, line = next(entry for entry in self._lines if entry[1].strip(" \t\x1a"))
        return line


def _number(text: str, what: str, low: float, high: float, scale: float = 1.0) -> float:
    try:
        value = float(text) * scale
    except ValueError:
        raise InputError(f"the {what} is {text.strip()[:20]!r}, which is not a number. Correct it.") from None
    if not low <= value <= high:
        raise InputError(f"the {what} comes to {value:g}, outside {low:g} to {high:g}. Correct it.")
    return value


def _recorded(text: str, what: str, low: float, high: float, scale: float = 1.0) -> float:
    """A number that may be missing, which the formats show by a blank, 0 or a negative number."""
    if not text.strip() or _number(text, what, -9999, math.inf) <= 0:
        return math.nan
    return _number(text, what, low, high, scale)


def _wind(text: str, scale: float = _KNOT_MS) -> float:
    return _recorded(text, "wind in m/s", 0, 130, scale)


def _pressure(text: str) -> float:
    return _recorded(text, "pressure in hPa", 800, 1100)


def _radius(text: str) -> float:
    return _recorded(text, "radius in km", 1, 2000, _MILE_KM)


def _place(latitude: str, longitude: str, scale: float = 1.0) -> tuple[float, float]:
    return _number(latitude, "latitude", -90, 90, scale), _number(longitude, "longitude", -360, 360, scale)


def _lettered(latitude: str, longitude: str, scale: float = 1.0) -> tuple[float, float]:
    if latitude[-1:] not in ("N", "S") or longitude[-1:] not in ("E", "W"):
        raise InputError(f"{latitude[:20]!r}, {longitude[:20]!r} is no position. End them in N or S, and E or W.")
    north, east = _place(latitude[:-1], longitude[:-1], scale)
    return north * (1 if latitude[-1] == "N" else -1), east * (1 if longitude[-1] == "E" else -1)


def _time(digits: str) -> datetime:
    """From YYYYMMDDHH, with or without minutes."""
    try:
        if parts := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?", digits):
            year, month, day, hour, minute = map(int, parts.groups("0"))
            return datetime(year, month, day, hour, minute)
    except ValueError:
        pass
    raise InputError(f"{digits[:20]!r} is no date and hour. Correct it.")


def _fields(line: str, separator: str | None, least: int) -> list[str]:
    fields = [field.strip() for field in line.split(separator)]
    if len(fields) < least:
        raise InputError(f"the line has {len(fields)} fields, and needs {least}. Complete or remove it.")
    return fields


def _add(fixes: list[Fix], fix: Fix) -> None:
    """Append a fix, unless it repeats the last one's time."""
    if fixes and fix.time < fixes[-1].time:
        raise InputError(f"time runs backwards, from {fixes[-1].time} to {fix.time}. Put the lines in order.")
    if not fixes or fix.time > fixes[-1].time:
        fixes.append(fix)


def _name(text: str) -> str:
    return "" if text.strip().upper() in _NO_NAMES else text.strip().title()


def _counted(lines: Lines, count: str, is_header: Callable[[str], object], read: Callable[[str], Fix]) -> list[Fix]:
    """The fixes that a header announces."""
    fixes: list[Fix] = []
    header, announced = lines.number, int(_number(count, "number of fixes", 1, 1e5))
    for found in range(announced):
        line = next(lines, None)
        if line is None or is_header(line):
            message = f"the header announces {announced} fixes, but {found} follow. Restore them or correct the count."
            raise InputError(message, place=f"line {header}")
        _add(fixes, read(line))
    return fixes


def _no_header() -> InputError:
    return InputError("a storm's header should be here. Correct the count in the header above, or this line.")


def _is_66666(line: str) -> bool:
    return line.split()[:1] == ["66666"]


def _blocks(lines: Lines, read: Callable[[str], Fix]) -> Iterator[tuple[list[str], str, list[Fix]]]:
    """The header's fields, the name and the fixes of each storm in a CMA or JMA file."""
    for line in lines:
        if not _is_66666(line):
            raise _no_header()
        header = _fields(line, None, 5)
        name = _name(" ".join(field for field in header if not field.isdigit()))
        yield header, name, _counted(lines, header[2], _is_66666, read)


def cma(lines: Lines) -> Iterator[Track]:
    def read(line: str) -> Fix:
        time, _, latitude, longitude, pressure, wind, *_ = _fields(line, None, 6)
        return Fix(_time(time), *_place(latitude, longitude, 0.1), _wind(wind, 1.0), _pressure(pressure))

    for header, name, fixes in _blocks(lines, read):
        year = fixes[0].time.year
        number = next((field for field in (header[1], header[4]) if field.strip("0")), f"{year}-{header[3]}")
        yield Track(number, name, year, "2-min", tuple(fixes))


def jma(lines: Lines) -> Iterator[Track]:
    def read(line: str) -> Fix:
        time, _, _, latitude, longitude, pressure, *rest = _fields(line, None, 6)
        century = "19" if time[:2] >= "51" else "20"  # The record begins in 1951.
        wind = _wind(rest[0] if rest else "")
        return Fix(_time(century + time), *_place(latitude, longitude, 0.1), wind, _pressure(pressure))

    for header, name, fixes in _blocks(lines, read):
        yield Track(header[1], name, fixes[0].time.year, "10-min", tuple(fixes))


def hurdat2(lines: Lines) -> Iterator[Track]:
    def read(line: str) -> Fix:
        row = _fields(line, ",", 8)
        radius = _radius(row[20] if len(row) > 20 else "")
        return Fix(_time(row[0] + row[1]), *_lettered(row[4], row[5]), _wind(row[6]), _pressure(row[7]), radius)

    for line in lines:
        if not _HURDAT_HEADER.match(line):
            raise _no_header()
        number, name, count, *_ = _fields(line, ",", 3)
        fixes = _counted(lines, count, _HURDAT_HEADER.match, read)
        yield Track(number, _name(name), int(number[-4:]), "1-min", tuple(fixes))


def atcf(lines: Lines) -> Iterator[Track]:
    best = (row + [""] * 20 for row in (_fields(line, ",", 9) for line in lines) if row[4] == "BEST")
    for number, rows in groupby(best, lambda row: row[0] + row[1].zfill(2)):
        storms: list[list[Fix]] = []
        names: dict[int, str] = {}
        for row in rows:
            time = _time(row[2] + row[3].zfill(2))  # In a best track the fourth field holds the minutes.
            if not storms or time - storms[-1][-1].time > timedelta(days=60):  # The same number in a later season.
                storms.append([])
            place = _lettered(row[6], row[7], 0.1)
            _add(storms[-1], Fix(time, *place, _wind(row[8]), _pressure(row[9]), _radius(row[19])))
            if name := _name(row[27]):  # A storm is named late, so the last name counts.
                names[len(storms)] = name
        for count, fixes in enumerate(storms, 1):
            year = fixes[0].time.year
            yield Track(f"{number}{year}", names.get(count, ""), year, "1-min", tuple(fixes))


def _csv_rows(lines: Lines) -> Iterator[list[str]]:
    for line in lines:
        try:
            yield next(csv.reader([line])) if '"' in line else line.split(",")
        except csv.Error as error:
            raise InputError(f"this is not a row of CSV ({error}). Correct or remove it.") from None


def ibtracs(lines: Lines, agencies: Sequence[str] = tuple(AGENCIES)) -> Iterator[Track]:
    """Each storm takes its wind and pressure from the first of the agencies that gives it any wind."""
    rows = _csv_rows(lines)
    header = [name.strip().upper() for name in next(rows)]
    column = {name: number for number, name in enumerate(header)}
    if missing := [name for name in ("SID", "ISO_TIME", "LAT", "LON") if name not in column]:
        raise InputError(f"there is no column {missing[0]}. Keep the columns of the IBTrACS CSV file.")

    def cell(row: list[str], name: str) -> str:
        return row[column[name]].strip() if name in column else ""

    def records() -> Iterator[tuple[int, list[str]]]:
        for count, row in enumerate(rows):
            if len(row) != len(header):
                raise InputError(f"the row has {len(row)} fields for {len(header)} columns. Complete or remove it.")
            if count or not cell(row, "LAT").startswith("degrees"):  # The first row may hold units.
                yield lines.number, row

    def first_with(storm: list[tuple[int, list[str]]], what: str) -> str | None:
        return next((a for a in agencies if any(cell(row, f"{a.upper()}_{what}") for _, row in storm)), None)

    for number, group in groupby(records(), lambda record: cell(record[1], "SID")):
        storm = list(group)
        agency = first_with(storm, "WIND") or first_with(storm, "PRES") or agencies[0]
        fixes: list[Fix] = []
        for line, row in storm:
            wind, pressure, radius = (cell(row, f"{agency.upper()}_{what}") for what in ("WIND", "PRES", "RMW"))
            try:
                time = _time(re.sub(r"[-: T]", "", cell(row, "ISO_TIME"))[:12])
                place = _place(cell(row, "LAT"), cell(row, "LON"))
                _add(fixes, Fix(time, *place, _wind(wind), _pressure(pressure), _radius(radius)))
                year = int(_number(cell(row, "SEASON") or str(fixes[0].time.year), "season", 1, 9999))
            except InputError as error:
                raise InputError(error.message, place=f"line {line}") from None
        yield Track(number, _name(cell(row, "NAME")), year, AGENCIES[agency], tuple(fixes))


def recognise(head: str) -> str | None:
    """The format of a file that begins like this."""
    first, second, *_ = [*(line for line in head.splitlines() if line.strip()), "", ""]
    if _is_66666(first):
        return "JMA" if re.match(r"\s*\d{8}\s", second) else "CMA"
    if _HURDAT_HEADER.match(first):
        return "HURDAT2"
    if re.match(r"\s*[A-Z]{2}\s*,\s*\d\d?\s*,\s*\d{10}\s*,", first):
        return "ATCF"
    if {"SID", "ISO_TIME"} <= {name.strip(' "').upper() for name in first.split(",")}:
        return "IBTrACS"
    return None
