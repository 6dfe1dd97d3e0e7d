"""Sensitivity tables: one study solved for every combination of some keys' values."""

import itertools
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from gridward.errors import InputError, SolveError
from gridward.files import write_text
from gridward.play import play
from gridward.program import Clock
from gridward.registry import Registry
from gridward.result import Result, Rows, csv_text
from gridward.strategy import Round
from gridward.study import bind
from gridward.studyfile import load_study

_MOST_POINTS = 10_000


def plan_in_brief(result: Result) -> str:
    """What is built or scheduled, by the first column of each of the plan's headline tables."""
    parts = []
    for name, rows in result.plan.items():
        if rows and f"plan.{name}" in result.headings and not name.startswith("preparation_"):
            parts.append(f"{name}: {' '.join(dict.fromkeys(str(next(iter(row.values()))) for row in rows))}")
    return "; ".join(parts)


@attrs.frozen
class Sweep:
    """The values tried, each with its result, or with the reason why it has none."""

    points: list[tuple[dict[str, Any], Result | str]] = attrs.Factory(list)

    @property
    def rows(self) -> Rows:
        rows = []
        for values, result in self.points:
            if isinstance(result, str):
                rows.append(values | {"status": "failed", "reason": result})
                continue
            costs = {
                name: getattr(result, name) for name in ("status", "objective", "plan_cost", "response_cost", "gap")
            }
            lost = sum(row["not_served_mwh"] for row in result.response.get("energy_not_served", ()))
            played = {"not_served_mwh": lost, "plan": plan_in_brief(result), "attack": result.attack["lines"]}
            rows.append(values | costs | played)
        return rows

    def save(self, folder: str | os.PathLike[str], first: int = 0) -> Path:
        """Write sweep.csv, and the result of each point from the `first` on as point-N.json."""
        for number, (_, result) in enumerate(self.points[first:], first + 1):
            if isinstance(result, Result):
                write_text(Path(folder) / f"point-{number}.json", result.to_json() + "\n")
        write_text(path := Path(folder) / "sweep.csv", csv_text(self.rows))
        return path


def sweep(
    study: str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]],
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    watcher: Callable[[Round], None] | None = None,
    registry: Registry | None = None,
) -> Sweep:
    """Solve a study file or game for each combination of values. Each point is written to `out` as it is done.

    Every point is checked before the first is solved. Ctrl-C returns the points so far.
    """
    registry = registry or Registry()
    combinations = list(itertools.islice(itertools.product(*vary.values()), _MOST_POINTS + 1))
    if not vary or not 0 < len(combinations) <= _MOST_POINTS:
        raise InputError(f"a sweep takes 1 to {_MOST_POINTS:,} points. Give --vary KEY=A,B,C for a key or a few.")
    points = [dict(zip(vary, values, strict=True)) for values in combinations]
    studies = [load_study(study, {**(settings or {}), **point}, registry=registry) for point in points]
    for loaded in studies:
        bind(loaded, registry)
    done, clock = Sweep(), Clock()
    memo: dict[Hashable, Any] = {}
    with clock.catching_interrupts():
        for point, loaded in zip(points, studies, strict=True):
            try:
                done.points.append((point, play(loaded, registry, clock, watcher, memo)))
            except SolveError as error:
                done.points.append((point, str(error)))
            if out:
                done.save(out, len(done.points) - 1)
            if clock.interrupted:
                break
    return done
