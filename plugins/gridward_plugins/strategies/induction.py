"""The plain methods, which try every attack. They are the cross-check for the clever ones."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from gridward import Candidate, Game, InputError, Problem, Run, Stage, Strategy, backward_induction, key
from gridward_plugins.strategies._master import Master


def _refuse_if_large(count: float, most: float, what: str) -> None:
    if count > most:
        size = f"{count:,.0f}" if math.isfinite(count) else "too many"
        message = f"this game has {size} {what}, and at most {most:,.0f} are listed. Use the strategy 'auto'."
        raise InputError(message, place="solver.strategy")


def _plans(problem: Problem) -> Iterator[tuple[float, ...]]:
    """Every plan of a wholly integer first stage, by depth-first search that prunes on the rows."""
    plan = problem.plan
    matrix = plan.matrix.toarray()
    ends = np.stack([matrix * plan.lower, matrix * plan.upper])
    least, most = (
        np.c_[np.cumsum(end[:, ::-1], axis=1)[:, ::-1], np.zeros(len(matrix))] for end in (ends.min(0), ends.max(0))
    )
    stack: list[tuple[tuple[float, ...], np.ndarray]] = [((), np.zeros(len(matrix)))]
    while stack:
        values, used = stack.pop()
        at = len(values)
        if (used + least[:, at] > plan.row_upper + 1e-9).any() or (used + most[:, at] < plan.row_lower - 1e-9).any():
            continue
        if at == plan.size:
            yield values
        else:
            choices = range(math.floor(plan.upper[at]), math.ceil(plan.lower[at]) - 1, -1)
            stack.extend(((*values, float(value)), used + value * matrix[:, at]) for value in choices)


@attrs.frozen
class BackwardInduction(Strategy):
    """The whole tree of plans and attacks, by the core's engine. Plans with sizes go to `enumeration`."""

    kind = "backward-induction"
    max_leaves: int = key("Refuse a tree with more pairs of a plan and an attack.", 200_000, minimum=1)

    def solve(self, problem: Problem, run: Run) -> None:
        plan, attacks = problem.plan, problem.attacks
        _refuse_if_large(count := attacks.count(), self.max_leaves, "attacks")
        if not (plan.integer.all() and np.isfinite(plan.upper - plan.lower).all()):
            Enumeration(max_attacks=self.max_leaves).solve(problem, run)
            return
        plans = list(itertools.islice(_plans(problem), int(self.max_leaves // count) + 1))
        _refuse_if_large(len(plans) * count, self.max_leaves, "or more pairs of a plan and an attack")
        if not plans:
            Master(problem, run).solve(gap=0)

        def payoffs(history: Mapping[str, Any]) -> dict[str, float]:
            chosen, attack = np.array(history["plan"]), history["attack"]
            response = run.solve(problem.response_to(chosen, attack))
            run.offer(Candidate(chosen, attack, plan.value(chosen) + response.value))
            return {"defender": -plan.value(chosen) - response.value, "attacker": response.value}

        stages = [Stage("plan", "defender", lambda _: plans), Stage("attack", "attacker", lambda _: attacks)]
        root = backward_induction(Game(stages, payoffs).start(), max_nodes=2 * self.max_leaves + 1)
        (_, best), (_, worst) = root.path()
        if not math.isfinite(value := -root.payoffs["defender"]):
            raise problem.no_response([worst])
        run.raise_lower(value)
        run.offer(Candidate(np.array(best), worst, value, value))
        run.log(f"solved {len(plans):,} plans against {count:,.0f} attacks")


@attrs.frozen
class Enumeration(Strategy):
    """Solves the response to every attack on each plan that the master problem proposes."""

    kind = "enumeration"
    max_attacks: int = key("Refuse a game with more attacks.", 2_000_000, minimum=1)

    def solve(self, problem: Problem, run: Run) -> None:
        _refuse_if_large(problem.attacks.count(), self.max_attacks, "attacks")
        master = Master(problem, run)
        while not run.proved:
            plan, _ = master.solve(gap=run.gap / 4)
            cost, worst, bound = problem.plan.value(plan), Candidate(plan, (), -math.inf), -math.inf
            for attack in problem.attacks:
                response = run.solve(problem.response_to(plan, attack), gap=run.gap / 10)
                bound = max(bound, response.bound)
                if cost + response.value > worst.estimate:
                    run.offer(worst := Candidate(plan, attack, cost + response.value, response=response.values))
            run.offer(attrs.evolve(worst, upper=worst.estimate))
            if not problem.plan_matters and math.isfinite(bound):
                master.add_floor(worst.attack, bound)
                master.solve(gap=run.gap / 4)
            run.log(f"worst attack: {problem.attacks.describe(worst.attack)}")
            master.add_worst(worst.attack)
