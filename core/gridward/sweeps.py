"""Sensitivity tables: one study solved for every combination of some keys' values."""

import itertools
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from gridward.errors import InputError, SolveError
from gridward.files import write_text
from gridward.play import Context, Watcher, opened, play
from gridward.program import Clock, OutOfTime
from gridward.registry import Registry
from gridward.result import Result, Rows, csv_text
from gridward.study import Study, bind
from gridward.studyfile import load_study

_MOST_POINTS = 10_000


def plan_in_brief(result: Result) -> str:
    """What is built or scheduled: the first column of each of the plan's headline tables, with any sizes."""

    def brief(row: dict[str, Any]) -> str:
        sizes = [f"{value:.3g}" for column, value in row.items() if column.startswith("size_")]
        return str(next(iter(row.values()))) + (f" ({'/'.join(sizes)})" if sizes else "")

    shown = (name for name in result.plan if f"plan.{name}" in result.headings and not name.startswith("preparation_"))
    return "; ".join(f"{name}: {', '.join(map(brief, result.plan[name]))}" for name in shown if result.plan[name])


def _totals(result: Result) -> dict[str, float]:
    """The energy not served in all and by class, and the sum of each other energy in the response's headline tables."""
    totals: dict[str, float] = defaultdict(float)
    for name, rows in result.response.items():
        for row in rows if f"response.{name}" in result.headings else ():
            for column in (column for column in row if column.endswith("_mwh") and column != "demand_mwh"):
                totals[column] += row[column] or 0
            if name == "energy_not_served":
                totals[f"{row['class']}_not_served_mwh"] += row["not_served_mwh"]
    return dict(totals)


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
            played = {"plan": plan_in_brief(result), "attack": result.attack["lines"]}
            rows.append(
                values
                | costs
                | played
                | _totals(result)
                | {"rounds": len(result.iterations), "seconds": result.seconds}
            )
        return rows

    def save(self, folder: str | os.PathLike[str], first: int = 0) -> Path:
        """Write sweep.csv, and the result of each point from the `first` on as point-N.json."""
        for number, (_, result) in enumerate(self.points[first:], first + 1):
            if isinstance(result, Result):
                write_text(Path(folder) / f"point-{number}.json", result.to_json() + "\n")
        write_text(path := Path(folder) / "sweep.csv", csv_text(self.rows))
        return path


def _solve(study: Study, within: Context) -> Result | str:
    try:
        return play(study, within)
    except SolveError as error:
        return str(error)


def _solve_alone(study: Study, clock: Clock) -> Result | str:
    return _solve(study, Context(clock))


def sweep(
    study: str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]],
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    watcher: Watcher | None = None,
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
    done = Sweep()
    with opened(registry, watcher, workers, scheduler) as within, suppress(OutOfTime):
        spread = within.workers.parallel and len(studies) > 1
        results = (
            within.workers.map(_solve_alone, studies, within.clock) if spread else (_solve(s, within) for s in studies)
        )
        for point, result in zip(points, results, strict=True):
            done.points.append((point, result))
            if out:
                done.save(out, len(done.points) - 1)
            within.clock.check()
    return done
