"""Responses to single attacks, on solvers that stay loaded."""

import heapq
import math

import attrs
import numpy as np

from gridward.problem import Attack, Problem
from gridward.program import Solution
from gridward.strategy import Run

_BRANCHES = 30
_WORTH_BRANCHING = 1000  # With fewer columns, the solver is through its root at once.


@attrs.frozen(eq=False)
class Response:
    """A response to an attack. The best one costs between `bound` and `value`; both are infinite if there is none."""

    attack: Attack
    value: float
    bound: float
    values: np.ndarray


class Responder:
    """Answers attacks on one plan at a time. The plan and the strikes are fixed columns, so their prices are known."""

    def __init__(self, problem: Problem, run: Run, *, share: float = 0.1) -> None:
        """`share` is the part of the run's gap within which a response counts as the best."""
        self._problem, self._run, self._share = problem, run, share
        response, linked = problem.response, problem.linked
        wide = response.relaxed().with_columns(problem.plan_effect[:, linked], 0, 0)
        wide = wide.with_columns(problem.strike_effect, 0, 0)
        self._plan_columns = response.size + np.arange(len(linked))
        self._strike_columns = np.arange(response.size + len(linked), wide.size)
        self._integers = np.flatnonzero(response.integer)
        self._relaxed = run.backend.load(wide)
        self._completed = run.backend.load(wide) if len(self._integers) else None
        self._patterns: list[np.ndarray] = []
        self._seen: dict[Attack, tuple[float, np.ndarray]] = {}
        self._exact: dict[Attack, Response] = {}
        self.plan = self._passing = np.empty(0)

    def use(self, plan: np.ndarray) -> None:
        """Answer for this plan from now on."""
        problem = self._problem
        passing = problem.attacks.passing(plan)
        linked = plan[problem.linked]
        same = len(self.plan) == len(plan) and np.array_equal(self.plan[problem.linked], linked)
        if not (same and np.array_equal(passing, self._passing)):
            self._seen, self._exact = {}, {}
        self.plan, self._passing = plan, passing
        for solver in filter(None, (self._relaxed, self._completed)):
            solver.set_bounds(self._plan_columns, linked, linked)

    def _strikes(self, attack: Attack) -> np.ndarray:
        return self._problem.attacks.vector(attack) * self._passing

    def _relax(self, attack: Attack) -> Solution:
        strikes = self._strikes(attack)
        self._relaxed.set_bounds(self._strike_columns, strikes, strikes)
        solution = self._run.checked(self._relaxed.solve(self._run.clock))
        if len(self._seen) > 50_000:
            self._seen.clear()
        self._seen[attack] = solution.value, solution.reduced_costs[self._problem.response.size :].copy()
        return solution

    def relaxed(self, attack: Attack) -> float:
        """The cost of the response without its integer restrictions: a lower bound."""
        return self._seen[attack][0] if attack in self._seen else self._relax(attack).value

    def upset(self, attack: Attack) -> np.ndarray:
        """For each further strike, by how much its landing would break the rows of the relaxed response."""
        problem, relaxed = self._problem, self._relax(attack)
        if not relaxed.feasible:
            return np.zeros(problem.attacks.size)
        rows, entries = problem.response_to(self.plan, attack), problem.strike_effect.tocoo()
        after = (rows.matrix @ relaxed.values[: rows.size])[entries.row] + entries.data
        broken = np.maximum(after - rows.row_upper[entries.row], rows.row_lower[entries.row] - after).clip(min=0)
        return np.bincount(entries.col, broken, problem.attacks.size)

    def prices(self, attack: Attack) -> tuple[np.ndarray, np.ndarray]:
        """How that lower bound changes with each plan column, and with each strike's landing."""
        self.relaxed(attack)
        linked, prices = self._problem.linked, self._seen[attack][1]
        slope = np.zeros(self._problem.plan.size)
        slope[linked] = prices[: len(linked)]
        return slope, prices[len(linked) :]

    def _with_integers(self, attack: Attack, integers: np.ndarray) -> Solution:
        assert self._completed is not None
        strikes = self._strikes(attack)
        self._completed.set_bounds(self._strike_columns, strikes, strikes)
        self._completed.set_bounds(self._integers, integers, integers)
        return self._run.checked(self._completed.solve(self._run.clock))

    def exact(self, attack: Attack, enough: float = -math.inf) -> Response:
        """The best response within the gap, or any that costs `enough` or less."""
        known = self._exact.get(attack)
        if known is None or not self._settled(known.value, known.bound, enough):
            known = self._exact[attack] = self._respond(attack, enough)
        return known

    def _settled(self, value: float, bound: float, enough: float) -> bool:
        return value <= enough or bound == math.inf or value <= bound + self._share * self._run.tolerance(bound)

    def _complete(self, attack: Attack, relaxed: Solution, best: Response, enough: float) -> Response:
        """The better of a response and those whose integers the resources guess from a relaxed one."""
        size = self._problem.response.size
        for integers in self._problem.completions(relaxed.values[:size], self._strikes(attack)):
            if (tried := self._with_integers(attack, integers)).value < best.value:
                best = attrs.evolve(best, value=tried.value, values=tried.values[:size])
            if self._settled(best.value, relaxed.value, enough):
                break
        return best

    def _branch(self, attack: Attack, root: Solution, best: Response, enough: float) -> Response:
        """A few best-first branches on the decisions that are guessed first, on which the other guesses rest.

        Repairs are such decisions. Warm solves settle their order long before a solver has finished its root cuts.
        """
        response, leading = self._problem.response, self._problem.guesses[0].columns
        leading = leading[response.integer[leading]]
        leading = leading[np.argsort(self._problem.response_periods[leading], kind="stable")]
        usual = response.lower[leading], response.upper[leading]
        nodes = [(root.value, 0, root, *usual)]
        try:
            for number in range(1, _BRANCHES + 1):
                bound, _, relaxed, lower, upper = nodes[0]
                parts = relaxed.values[leading] % 1
                open_ = np.flatnonzero(np.minimum(parts, 1 - parts) > 1e-6)
                if self._settled(best.value, bound, enough) or not len(open_):
                    break
                place = open_[np.argmax(parts[open_] * 0.5 ** self._problem.response_periods[leading[open_]])]
                raised, lowered, value = lower.copy(), upper.copy(), relaxed.values[leading[place]]
                raised[place], lowered[place] = math.ceil(value), math.floor(value)
                heapq.heappop(nodes)
                for side, bounds in enumerate(((raised, upper), (lower, lowered))):
                    self._relaxed.set_bounds(leading, *bounds)
                    child = self._run.checked(self._relaxed.solve(self._run.clock))
                    heapq.heappush(nodes, (child.value, 2 * number + side, child, *bounds))
                    if not self._settled(best.value, child.value, enough):
                        best = self._complete(attack, child, best, enough)
        finally:
            self._relaxed.set_bounds(leading, *usual)
        return attrs.evolve(best, bound=min(nodes[0][0], best.value))

    def _respond(self, attack: Attack, enough: float) -> Response:
        problem, run, size = self._problem, self._run, self._problem.response.size
        relaxed = self._relax(attack)
        if not relaxed.feasible or not len(self._integers):
            return Response(attack, relaxed.value, relaxed.value, relaxed.values[:size])
        best = self._complete(attack, relaxed, Response(attack, math.inf, relaxed.value, np.empty(0)), enough)
        for pattern in reversed(self._patterns[-30:]):
            if not self._settled(best.value, best.bound, enough):
                tried = self._with_integers(attack, pattern)
                best = (
                    Response(attack, tried.value, best.bound, tried.values[:size]) if tried.value < best.value else best
                )
        if size > _WORTH_BRANCHING and problem.guesses and not self._settled(best.value, best.bound, enough):
            best = self._branch(attack, relaxed, best, enough)
        if self._settled(best.value, best.bound, enough):
            return best
        solver = run.backend.load(problem.response_to(self.plan, attack))
        start = best.values if best.value < math.inf else None
        found = run.checked(solver.solve(run.clock, gap=self._share * run.gap, target=enough, start=start))
        if not found.feasible:
            return Response(attack, math.inf, math.inf, found.values)
        self._patterns.append(np.round(found.values[self._integers]))
        sealed = self._with_integers(attack, self._patterns[-1])
        final = sealed if sealed.feasible else found
        return Response(attack, final.value, min(max(found.bound, best.bound), final.value), final.values[:size])
