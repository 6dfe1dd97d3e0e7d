"""Crews' rounds over periods, without a variable for each pair of sites.

A crew sets out for a site, drives the shortest time in which anyone can get there, and works. Where the trip from
its last site is longer, a row keeps it from setting out until the difference has passed. Crews that differ only by
number are one pool when every trip takes the same time. A crew's first trip is decided in the period in which it
leaves the depot, so that a later surprise finds it under way.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo

from gridward import Block, Completion, Expression, Operation
from gridward_plugins.parts.travel import DEPOT, Travel, whole_periods

_NEVER = 10**6


class Rounds:
    """`go[crew, site, t]` is 1 if the crew is on the last leg to the site from period t on."""

    def __init__(
        self,
        block: Block,
        operation: Operation,
        travel: Travel,
        work_h: Mapping[str, float],
        need: Mapping[str, Mapping[int, Expression]],
        hired: Expression,
        most: int,
    ) -> None:
        self._periods, self._sites, self._need, self._hired = operation.periods, list(work_h), need, hired
        periods, sites = self._periods, self._sites

        def trip(start: str, end: str, t: int) -> int:
            hours = travel.hours(start, end, t)
            return whole_periods(hours, operation.step_h) if hours < math.inf else _NEVER

        begin = min((t for row in need.values() for t, lost in row.items() if not _is_zero(lost)), default=_NEVER)
        active = range(begin, periods[-1] + 1)
        # The earliest arrival of a crew that is free from period t on; it may wait for the traffic to clear.
        self._arrival = arrival = np.full((len(sites) + 1, len(sites), len(periods) + 2), _NEVER)
        for a, start in enumerate([*sites, DEPOT]):
            for b, end in enumerate(sites):
                for t in reversed(active) if start != end else ():
                    arrival[a, b, t] = min(t + trip(start, end, t), arrival[a, b, t + 1])
        legs = (arrival - np.arange(arrival.shape[2]))[:, :, active.start : active.stop]
        self._lead = legs.min(axis=(0, 2), initial=_NEVER)
        work = np.array([max(whole_periods(work_h[site], operation.step_h), 1) for site in sites], int)
        self._span = self._lead + work
        # The same, where the crew may work at other sites on the way. That can be sooner than any direct trip.
        self._soonest = soonest = arrival.copy()
        for t in reversed(active):
            onward = soonest[np.arange(len(sites)), :, np.minimum(arrival[:, :, t] + work, active.stop)]
            soonest[:, :, t] = np.minimum(arrival[:, :, t], onward.min(axis=1))
        self._pooled = bool(np.all((legs == self._lead[None, :, None]) | (np.eye(*legs.shape[:2]) > 0)[:, :, None]))
        self._crews = range(1 if self._pooled else most)
        self._most = most

        block.go = self._go = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
        block.once, block.busy, block.on_the_way = (pyo.ConstraintList() for _ in range(3))
        self._jobs: list[tuple[int, int, int]] = []
        for b, site in enumerate(sites):
            for t in active:
                # It cannot be there sooner than if it left the depot when the fault occurred.
                left = self._left(b, t, soonest)
                if t + self._span[b] <= periods[-1] and left and not _is_zero(need[site][left]):
                    self._jobs += [(crew, b, t) for crew in self._crews]
                    started = sum(self._variable(job) for job in self._jobs if job[1] == b)
                    block.once.add(started <= need[site][left])
            if own := [self._variable(job) for job in self._jobs if job[1] == b]:
                block.once.add(sum(own) <= 1)
        self._limit_crews(block, active)
        self._derived: list[tuple[Any, list[int], int, Expression]] = []

    def _left(self, site: int, t: int, arrival: np.ndarray) -> int:
        """The last period in which to leave the depot for a job; 0 if there is none."""
        return max((s for s in range(1, t + 1) if arrival[-1, site, s] <= t + self._lead[site]), default=0)

    def _variable(self, job: tuple[int, int, int]) -> Any:
        return self._go[job[0] + 1, self._sites[job[1]], job[2]]

    def _limit_crews(self, block: Block, active: range) -> None:
        block.on_duty = pyo.Var([] if self._pooled else self._crews, within=pyo.Binary)
        block.first = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
        self._first: dict[tuple[int, int, int], Any] = {}
        if not self._pooled:
            block.busy.add(sum(block.on_duty.values()) == self._hired)
        for crew in self._crews:
            jobs = [job for job in self._jobs if job[0] == crew]
            for t in active:
                if during := [self._variable(job) for job in jobs if job[2] <= t < job[2] + self._span[job[1]]]:
                    block.busy.add(sum(during) <= (self._hired if self._pooled else block.on_duty[crew]))
            if self._pooled:
                continue
            if crew:
                block.busy.add(block.on_duty[crew] <= block.on_duty[crew - 1])
            by_period = {t: [job for job in jobs if job[2] == t] for t in active}
            for job in jobs:
                free = job[2] + self._span[job[1]]
                for t in range(free, active.stop):
                    far = [j for j in by_period[t] if j[1] != job[1] and self._late(job[1], free, j, self._arrival)]
                    if never := [j for j in far if self._late(job[1], free, j, self._soonest)]:
                        block.on_the_way.add(self._variable(job) + sum(map(self._variable, never)) <= 1)
                    if len(never) < len(far):
                        between = sum(self._variable(j) for j in jobs if free <= j[2] <= t - self._span[j[1]])
                        block.on_the_way.add(self._variable(job) + sum(map(self._variable, far)) <= 1 + between)
            self._leave_depot(block, by_period)

    def _late(self, site: int, free: int, job: tuple[int, int, int], arrival: np.ndarray) -> bool:
        return bool(arrival[site, job[1], free] > job[2] + self._lead[job[1]])

    def _leave_depot(self, block: Block, by_period: Mapping[int, Sequence[tuple[int, int, int]]]) -> None:
        """One crew's earliest job is its only `first`, to which it drives straight from the depot."""
        firsts = []
        for t, jobs in by_period.items():
            for job in jobs:
                site, left = self._sites[job[1]], self._left(job[1], t, self._arrival)
                if left and not _is_zero(self._need[site][left]):
                    self._first[job] = first = block.first[job[0] + 1, site, t, left]
                    firsts.append(first)
                    block.on_the_way.add(first <= self._variable(job))
                    if left < self._left(job[1], t, self._soonest):
                        block.on_the_way.add(first <= self._need[site][left])
            if jobs:
                block.on_the_way.add(sum(map(self._variable, jobs)) <= sum(firsts))
        if firsts:
            block.on_the_way.add(sum(firsts) <= 1)

    def done(self, site: str, period: int) -> Expression:
        """1 if the work at a site ended before this period; the number 0 if it cannot have."""
        b = self._sites.index(site)
        return sum(self._variable(job) for job in self._jobs if job[1] == b and job[2] + self._span[b] <= period)

    def derive(self, variable: Any, sites: Sequence[str], period: int, lost: Expression) -> None:
        """Let the completion also set a variable that is 1 when a lost line's sites are all done."""
        self._derived.append((variable, [self._sites.index(site) for site in sites], period, lost))

    def lateness(self) -> Expression:
        """Of equally cheap responses, prefer the one that repairs most and soonest."""
        return sum((job[2] - len(self._periods) - 1) * self._variable(job) for job in self._jobs)

    def completions(self) -> list[Completion]:
        if not self._jobs:
            return []
        variables = [self._variable(job) for job in self._jobs]
        needs = [self._need[self._sites[site]][self._left(site, t, self._soonest)] for _, site, t in self._jobs]
        duty = list(variables[0].parent_block().on_duty.values())
        derived = [(sites, period) for _, sites, period, _ in self._derived]
        firsts = np.array([job in self._first for job in self._jobs])
        guess = _Greedy(self._jobs, self._arrival, self._lead, self._span, self._pooled, len(duty), derived, firsts)
        reads = [*variables, *needs, *(lost for *_, lost in self._derived), self._hired]
        leaving = [self._first[job] for job in self._jobs if job in self._first]
        sets = [*variables, *leaving, *duty, *(variable for variable, *_ in self._derived)]
        return [Completion(reads, sets, guess)]

    def rows(self) -> list[dict[str, Any]]:
        free, found = [0] * self._most, []
        for job in sorted((job for job in self._jobs if self._variable(job).value > 0.5), key=lambda job: job[2]):
            crew, site, t = job
            crew = next(n for n, period in enumerate(free) if period <= t) if self._pooled else crew
            free[crew] = t + int(self._span[site])
            first = t + int(self._lead[site])
            found.append(
                {"crew": crew + 1, "site": self._sites[site], "first_period": first, "last_period": free[crew] - 1}
            )
        return found


def _is_zero(expression: Expression) -> bool:
    return isinstance(expression, int | float) and expression == 0


@attrs.frozen(eq=False)
class _Greedy:
    """Sends the crews to the sites in the order in which the relaxed response starts on them."""

    jobs: list[tuple[int, int, int]]
    arrival: np.ndarray
    lead: np.ndarray
    span: np.ndarray
    pooled: bool
    crews: int
    derived: list[tuple[list[int], int]]
    firsts: np.ndarray  # Whether each job can be a crew's first.

    def __call__(self, values: np.ndarray) -> np.ndarray:
        count, hired = len(self.jobs), round(values[-1])
        crew_of, site_of, period_of = np.array(self.jobs).T
        relaxed, needed = values[:count], values[count : 2 * count] > 0.5
        urgency = np.bincount(site_of, relaxed * 0.5 ** (period_of - period_of.min()), len(self.lead))
        chosen, first, finished = np.zeros(count), np.zeros(count), np.full(len(self.lead), _NEVER)
        crews = [(0, -1)] * hired  # When each is free, and where.
        for site in sorted(set(site_of[needed].tolist()), key=lambda site: -urgency[site]):
            options = []
            for crew, (free, at) in enumerate(crews):
                earliest = 0 if at < 0 else self.arrival[at, site, free] - self.lead[site]
                fits = needed & (site_of == site) & (period_of >= earliest) & (self.pooled | (crew_of == crew))
                fits &= self.firsts | self.pooled | (at >= 0)
                options += [(period_of[job], crew, job) for job in np.flatnonzero(fits)[:1]]
            if options:
                period, crew, job = min(options)
                chosen[job], finished[site] = 1, period + self.span[site]
                first[job], crews[crew] = crews[crew][1] < 0, (finished[site], site)
        lost = values[2 * count : -1] > 0.5
        fixed = [
            was and finished[sites].max() <= period for (sites, period), was in zip(self.derived, lost, strict=True)
        ]
        return np.r_[chosen, first[self.firsts], np.arange(self.crews) < hired, fixed]
