"""Runs a strategy on a Problem, checks what it found by a direct solve, and says what has been proved."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Literal

import attrs
import numpy as np

from gridward.contracts import Table
from gridward.errors import SolveError
from gridward.fit import strategies_for
from gridward.keys import Keys
from gridward.problem import Attack, Problem
from gridward.program import Backend, Clock, OutOfTime, Program, Solution, Vector
from gridward.recourse import Procedure, Reply
from gridward.registry import Registry
from gridward.strategy import Candidate, Round, Run, Strategy

Status = Literal["optimal", "time-limit", "heuristic"]

# What each of the closing solves may take once the time is up, and what tidying the response may take.
_GRACE_S = 3.0
_TIDYING_S = 1.5
_WORTH_SEARCHING = 10_000  # With more columns, that time finds nothing.


@attrs.frozen(eq=False)
class Verdict:
    """A solved Problem: the columns played, their costs, and valid bounds on the game's value.

    Against chance, `attack` and `response` are those of the costliest scenario, and `response_cost` is the risk.
    """

    status: Status
    plan: Vector
    attack: Attack
    response: Vector | Reply
    plan_cost: float
    response_cost: float
    lower_bound: float
    upper_bound: float
    rounds: tuple[Round, ...]
    notes: tuple[str, ...]
    scenario_costs: Vector | None = None
    tables: tuple[Table, ...] = ()
    attack_tables: tuple[Table, ...] = ()
    payoffs: Mapping[str, float] = attrs.Factory(dict)

    @property
    def objective(self) -> float:
        return self.plan_cost + self.response_cost


def _sealed(program: Program, solution: Solution, backend: Backend) -> Solution:
    """The solution with its integers exact, since a big-M times their tolerance leaks power through open lines."""
    if not solution.feasible or not (solution.values[program.integer] % 1).any():
        return solution
    exact = backend.load(program.with_integers_at(solution.values)).solve(Clock())
    return attrs.evolve(solution, value=exact.value, values=exact.values) if exact.feasible else solution


def _respond(problem: Problem, best: Candidate, run: Run) -> Solution:
    """Solve the reported attack again, directly and with every integer restriction on."""
    program, backend = problem.response_to(best.plan, best.attack), run.backend
    solver = backend.load(program)
    clock = run.clock if run.clock.remaining_s > _GRACE_S else Clock(_GRACE_S)
    if best.response is not None and program.integer.any():  # The strategy's answer is known, so this only checks it.
        clock = Clock(max(_GRACE_S, run.clock.elapsed_s / 4), clock)
    direct = solver.solve(clock, gap=run.gap / (10 if best.response is None else 1), start=best.response)
    while direct.status == "stopped" and not direct.feasible:
        clock = Clock(2 * max(clock.elapsed_s, _GRACE_S))
        direct = solver.solve(clock, gap=run.gap / 10, target=1e30)
    direct = _sealed(program, direct, backend)
    if not direct.feasible or not problem.tie_break.any():
        return direct
    return _tidied(program, direct, problem.tie_break, backend)


def _tidied(program: Program, found: Solution, tie_break: Vector, backend: Backend) -> Solution:
    """The equally cheap response that ranks best: with the same integers, and on a small program with any."""
    values = found.values

    def as_cheap(slack: float) -> Program:
        room = found.value - program.offset + slack * abs(found.value)
        return attrs.evolve(program.with_rows(program.cost[None, :], -np.inf, room), cost=tie_break)

    def keep(tidy: Solution) -> Vector:
        fits = tidy.feasible and program.value(tidy.values) <= found.value + 1e-7 * abs(found.value) + 1e-9
        return tidy.values if fits else values

    if program.integer.any() and program.size <= _WORTH_SEARCHING:
        values = keep(_sealed(program, backend.load(as_cheap(1e-9)).solve(Clock(_TIDYING_S), start=values), backend))
    values = keep(backend.load(as_cheap(1e-13).with_integers_at(values)).solve(Clock(10 * _GRACE_S)))
    return attrs.evolve(found, value=program.value(values), values=values)


def _blanket_bound(problem: Problem, plan: Vector, backend: Backend) -> float:
    """A bound on the response to every attack: the cost of one that holds whichever strikes land."""
    attacks = problem.attacks
    program = problem.response_to(plan, attacks.forced)
    effect = problem.strike_effect[:, np.flatnonzero(attacks.affordable(()) * attacks.passing(plan))]
    lower, upper = program.row_lower - effect.minimum(0).sum(axis=1), program.row_upper - effect.maximum(0).sum(axis=1)
    if (lower > upper).any():
        return math.inf
    return backend.load(attrs.evolve(program, row_lower=lower, row_upper=upper)).solve(Clock(_GRACE_S)).value


def _any_plan(problem: Problem | Procedure, backend: Backend) -> Candidate:
    """The cheapest plan, for when the time ran out before a strategy had any."""
    cheapest = backend.load(problem.plan).solve(Clock(10 * _GRACE_S), gap=0.05)
    if not cheapest.feasible:
        raise SolveError("the time ran out before any plan was found. Allow more time.")
    return Candidate(problem.plan.rounded(cheapest.values), problem.attacks.forced, -math.inf)


def _replay(problem: Problem | Procedure, best: Candidate, run: Run) -> tuple[Solution, Vector | Reply]:
    attack = problem.attacks.effective(best.attack, best.plan)
    if isinstance(problem, Procedure):
        reply = problem.recourse.respond(best.plan, attack, best.response, run.clock)
        return Solution("optimal", reply.value, reply.bound), reply
    response = _respond(problem, best, run)
    if not response.feasible:
        if run.clock.remaining_s <= 0:
            raise SolveError("the time ran out before a plan was found that survives every attack. Allow more time.")
        raise problem.no_response([attack])
    return response, response.values


def judge(problem: Problem | Procedure, strategy: Strategy, run: Run) -> Verdict:
    """Let a strategy work, and judge the outcome by its bounds alone."""
    stopped = True
    with suppress(OutOfTime):
        if not run.proved:  # It may be, from a checkpoint.
            strategy.solve(problem, run)
        stopped = False
    best, attacks = run.best or _any_plan(problem, run.backend), problem.attacks
    if attacks.scenarios and best.costs is None:
        raise SolveError("the time ran out before any plan had met every scenario. Allow more time, or use fewer.")
    direct, response = _replay(problem, best, run)
    plan_cost, value, bound, costs = problem.plan.value(best.plan), direct.value, direct.bound, None
    if attacks.scenarios and best.costs is not None:
        costs, shown = best.costs.copy(), attacks.scenarios.index(best.attack)
        costs[shown] = direct.bound
        bound = attacks.risk(costs)
        costs[shown] = direct.value
        value = attacks.risk(costs)
    objective, upper = plan_cost + value, best.upper
    if not run.proved and isinstance(problem, Problem) and not attacks.scenarios:
        upper = min(upper, plan_cost + _blanket_bound(problem, best.plan, run.backend))
    if max(plan_cost + bound, run.lower) > upper + run.tolerance(upper):
        raise SolveError(
            f"strategy '{strategy.kind}' contradicts itself: its bounds are {run.lower:g} and {upper:g}, and its "
            f"attack costs {objective:g} when solved directly. Try another backend, or prices that are less extreme."
        )
    lower, upper = min(run.lower, upper), max(upper, objective)
    status: Status = "optimal" if upper - min(lower, objective) <= run.tolerance(upper) < math.inf else "heuristic"
    notes = []
    if status == "optimal":
        lower = min(lower, objective)
    else:
        if stopped or run.clock.remaining_s <= 0:
            status = "time-limit"
            notes.append(stop_note(run.clock))
        if upper > objective + run.tolerance(objective):
            notes.append("The objective is this plan's cost under the worst attack found; a worse one may exist.")
    played = best.plan, attacks.effective(best.attack, best.plan), response, plan_cost, value
    return Verdict(status, *played, lower, upper, tuple(run.rounds), tuple(notes), costs, tuple(run.tables))


def stop_note(clock: Clock) -> str:
    return "Stopped by Ctrl-C." if clock.interrupted else "Stopped by the time limit."


def solve_problem(
    problem: Problem,
    strategy: Any = "auto",
    backend: Any = "highs",
    *,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    watcher: Callable[[Round], None] | None = None,
    registry: Registry | None = None,
) -> Verdict:
    """Solve a Problem that need not come from a grid; see `compile_problem`."""
    registry = registry or Registry()
    run = Run(registry.make("backends", backend, Keys()), gap, Clock(time_limit_s), watcher)
    chosen, _ = strategies_for(registry.make("strategies", strategy, Keys()), problem, (), registry)
    with run.clock.catching_interrupts():
        return judge(problem, chosen, run)
