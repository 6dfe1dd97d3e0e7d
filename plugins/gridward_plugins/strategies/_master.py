"""The master problem: the best plan against what is known of the attacks so far."""

import math

import attrs
import numpy as np
import scipy.sparse as sp

from gridward import Attack, Problem, Run, SolveError
from gridward_plugins.strategies._branching import BranchingTree
from gridward_plugins.strategies._periods import Periods

_MOST_IN_ONE_TREE = 3000


@attrs.frozen(eq=False)
class Cut:
    """The response to `attack` costs at least constant + slope . plan."""

    attack: Attack
    constant: float
    slope: np.ndarray

    def at(self, plan: np.ndarray) -> float:
        return self.constant + float(self.slope @ plan)


class Master:
    """Minimises plan cost + eta. Cuts and copies of the response each hold eta above an attack's cost."""

    def __init__(self, problem: Problem, run: Run, *, shortcuts: bool = False) -> None:
        self._problem, self._run = problem, run
        plan = problem.plan
        self.floor = self._floor()
        self._program = plan.with_columns(sp.csr_array((len(plan.row_lower), 1)), self.floor, np.inf, cost=1.0)
        self._cuts: list[Cut] = []
        self.copied: list[Attack] = []
        small = plan.size <= _MOST_IN_ONE_TREE and not problem.plan_periods.any()
        self._tree = BranchingTree(self._program, run) if shortcuts and small else None
        self._periods = Periods(plan, problem.plan_periods, run) if shortcuts and problem.plan_periods.any() else None

    def _floor(self) -> float:
        """A bound below every response: the relaxation with the plan and the strikes free."""
        problem, plan = self._problem, self._problem.plan
        free = problem.response.relaxed().with_columns(problem.plan_effect, plan.lower, plan.upper)
        solution = self._run.solve(free.with_columns(problem.strike_effect, 0, 1))
        if not solution.feasible:
            raise problem.no_response([problem.attacks.forced])
        return solution.value

    def add_cuts(self, cuts: list[Cut]) -> None:
        self._cuts += cuts
        if self._tree:
            self._tree.add_cuts(*self._rows(cuts))

    def add_floor(self, attack: Attack, bound: float) -> None:
        """Note an attack's cost where no plan can change it."""
        self.add_cuts([Cut(attack, bound, np.zeros(self._problem.plan.size))])

    def highest_cut(self, plan: np.ndarray) -> Cut | None:
        return max(self._cuts, key=lambda cut: cut.at(plan), default=None)

    def add_copy(self, attack: Attack) -> None:
        """Add a response to one attack, whose strikes land unless the plan shields them."""
        problem, program = self._problem, self._program
        response, attacks, size = problem.response, problem.attacks, problem.plan.size
        shielded = [strike for strike in attack if attacks.shield[strike] >= 0]
        stops = sp.csr_array((np.ones(len(shielded)), (shielded, attacks.shield[shielded])), (attacks.size, size))
        shift = problem.strike_effect @ attacks.vector(attack)
        between = sp.csr_array((len(shift), program.size - size))
        rows = sp.hstack([problem.plan_effect - problem.strike_effect @ stops, between, response.matrix])
        above = np.r_[np.zeros(size), 1.0, np.zeros(program.size - size - 1), -response.cost]
        blank = sp.csr_array((len(program.row_lower), response.size))
        self._program = (
            program.with_columns(blank, response.lower, response.upper, integer=response.integer)
            .with_rows(rows, response.row_lower - shift, response.row_upper - shift)
            .with_rows(above[None, :], response.offset, np.inf)
        )
        self.copied.append(attack)
        self._tree = None  # A copy brings integers and rows enough to need the solver's own search.

    def add_worst(self, attack: Attack) -> None:
        """Add a copy for an attack that keeps the bounds apart. One that is there already cannot do so."""
        if not self._run.proved:
            if attack in self.copied:
                raise SolveError("the bounds cannot meet within the solver's tolerances. Widen solver.gap.")
            self.add_copy(attack)

    def _rows(self, cuts: list[Cut]) -> tuple[np.ndarray, np.ndarray]:
        rows = np.array([np.r_[-cut.slope, 1.0] for cut in cuts]).reshape(len(cuts), self._problem.plan.size + 1)
        return rows, np.array([cut.constant for cut in cuts])

    def _split(self, values: np.ndarray, relaxed: bool = False) -> tuple[np.ndarray, float]:
        plan = self._problem.plan.relaxed() if relaxed else self._problem.plan
        return plan.rounded(values[: plan.size]), float(values[plan.size])

    def solve(self, *, gap: float, relaxed: bool = False) -> tuple[np.ndarray, float]:
        """The best plan and its eta. The bound goes on the run's record, even if the clock stops the solve."""
        run = self._run
        if self._tree:
            values = self._tree.best(relaxed=relaxed)
        else:
            rows, limits = self._rows(self._cuts)
            cuts = sp.csr_array(rows)
            cuts.resize((len(limits), self._program.size))
            program = (self._program.relaxed() if relaxed else self._program).with_rows(cuts, limits, np.inf)
            if self._periods and self._periods.usable and not relaxed:
                solution = self._periods.solve(program, gap)
            else:
                solution = run.backend.load(program).solve(run.clock, gap=gap)
            if math.isfinite(solution.bound):
                run.raise_lower(solution.bound)
            values = solution.values if run.checked(solution).feasible else None
        if values is not None:
            return self._split(values, relaxed)
        if not run.solve(self._problem.plan, gap=0.5).feasible:
            raise SolveError("no plan meets the limits on the plan itself. Loosen the resources' limits.")
        raise self._problem.no_response(self.copied)

    def dive(self) -> tuple[np.ndarray, float] | None:
        """A good plan and its eta, where that can be had far more quickly than the best one."""
        values = self._tree.dive() if self._tree else None
        return None if values is None else self._split(values)
