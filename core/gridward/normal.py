"""Normal operation before a surprise, solved in a model that has no attacker.

Among nearly equal schedules a solver's choice turns on every row and column. Without this, the attacker's options
would change the schedule that it strikes, and one scenario would shed differently alone and in a search.
"""

import attrs
import numpy as np

from gridward.assembly import Model
from gridward.problem import Problem
from gridward.program import Backend, Clock
from gridward.verdict import Verdict

_LIMIT_S = 60.0


def carried_over(verdict: Verdict, calm: Model, model: Model, backend: Backend) -> Verdict | None:
    """A verdict on `calm` in the columns of `model`, which adds the attackers. None if it does not fit there."""
    problem, (calm_plan, calm_response), (plan, response) = model.problem, calm.column_names, model.column_names
    assert isinstance(problem, Problem) and isinstance(verdict.response, np.ndarray)
    if plan != calm_plan:
        return None
    program, known = problem.response_to(verdict.plan, ()), dict(zip(calm_response, verdict.response, strict=False))
    values = np.full(program.size, np.nan)
    values[: len(response)] = [known.get(name, np.nan) for name in response]
    decided = ~np.isnan(values)
    found = backend.load(program.with_fixed(decided, program.rounded(values)[decided])).solve(Clock(_LIMIT_S))
    if not abs(found.value - verdict.response_cost) <= 1e-6 * (1 + abs(verdict.response_cost)):
        return None
    return attrs.evolve(verdict, response=program.rounded(found.values))
