"""A far smaller relaxation of the response, for ranking attacks.

A row with one continuous column becomes a bound on that column, with each integer at its most generous value. The
other rows that integers or strikes switch on and off are left out. On a feeder, what remains is a flow through the
lines that are not lost. That is often exact; the caller finds out whether it is.
"""

import math

import numpy as np
import scipy.sparse as sp

from gridward.solving import Attack, Problem, Run

_TOLERANCE = 1e-7


class _Entries:
    """The entries of rows `<=`, each read as a bound on its column."""

    def __init__(self, matrix: sp.csr_array) -> None:
        entries = matrix.tocoo()
        self._below, self._above = (
            (entries.row[side], entries.col[side], entries.data[side]) for side in (entries.data < 0, entries.data > 0)
        )

    def tighten(self, bounds: np.ndarray, room: np.ndarray, start: np.ndarray) -> None:
        """No column may move from `start`, a pair of lower and upper bounds, by more than its rows have room for."""
        rows, columns, entries = self._below
        np.fmax.at(bounds[0], columns, start[1][columns] + room[rows] / entries)
        rows, columns, entries = self._above
        np.fmin.at(bounds[1], columns, start[0][columns] + room[rows] / entries)


class Sketch:
    """Lower bounds on the relaxed responses to attacks on one plan at a time."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run = problem, run
        response = problem.response
        whole = response.integer & np.isfinite(response.lower) & np.isfinite(response.upper)
        pattern = abs(response.matrix).sign()
        others, switched = pattern @ ~whole, pattern @ whole + np.diff(problem.strike_effect.indptr) > 0
        kept = np.flatnonzero((others > 1) & ~switched)
        self.share = len(kept) / max(len(others), 1)  # Of the rows.

        sides = [np.flatnonzero((others <= 1) & np.isfinite(side)) for side in (response.row_upper, response.row_lower)]
        rows, signs = np.concatenate(sides), np.repeat([1.0, -1.0], [len(side) for side in sides])
        signed = sp.csr_array((signs, (np.arange(len(rows)), rows)), (len(rows), len(others)))
        self._limits = np.r_[response.row_upper[sides[0]], -response.row_lower[sides[1]]]
        self._plan_effect, self._strike_effect = signed @ problem.plan_effect, signed @ problem.strike_effect
        integers, continuous = (signed @ response.matrix[:, np.flatnonzero(kind)] for kind in (whole, ~whole))
        self._least = sp.hstack([integers.maximum(0), integers.minimum(0)], "csr")  # Times the bounds, end to end.
        self._on_integers = _Entries(sp.diags_array((others[rows] == 0) * 1.0) @ integers)
        self._moving = np.unique(continuous.indices)
        self._on_continuous = _Entries(continuous[:, self._moving])
        bounds = np.array([response.lower, response.upper])
        self._integer_bounds, self._bounds = bounds[:, whole].copy(), bounds[:, ~whole][:, self._moving].copy()
        self._least_used = self._least @ self._integer_bounds.ravel()
        prices = response.cost[whole]
        self._integer_cost = np.r_[prices.clip(min=0), prices.clip(max=0)]

        program = response.part(kept, np.flatnonzero(~whole)).relaxed()
        self._plan_columns = program.size + np.arange(len(problem.linked))
        self._solver = run.backend.load(program.with_columns(problem.plan_effect[kept][:, problem.linked], 0, 0))
        self._room = self._passing = np.empty(0)
        self._seen: dict[Attack, float] = {}

    def use(self, plan: np.ndarray) -> None:
        """Answer for this plan from now on."""
        linked = plan[self._problem.linked]
        self._solver.set_bounds(self._plan_columns, linked, linked)
        self._room, self._passing = self._limits - self._plan_effect @ plan, self._problem.attacks.passing(plan)
        self._seen = {}

    def cost(self, attack: Attack) -> float:
        if attack not in self._seen:
            self._seen[attack] = self._solve(attack)
        return self._seen[attack]

    def _solve(self, attack: Attack) -> float:
        room = self._room - self._strike_effect @ (self._problem.attacks.vector(attack) * self._passing)
        integers, bounds = self._integer_bounds.copy(), self._bounds.copy()
        self._on_integers.tighten(integers, room - self._least_used, self._integer_bounds)
        self._on_continuous.tighten(bounds, room - self._least @ integers.ravel(), np.zeros(bounds.shape))
        if (bounds[0] > bounds[1] + _TOLERANCE).any():
            return math.inf
        self._solver.set_bounds(self._moving, np.minimum(*bounds), bounds[1])
        solution = self._solver.solve(self._run.clock)
        if solution.status == "unbounded":
            return -math.inf
        return self._run.checked(solution).value + float(self._integer_cost @ integers.ravel())
