"""Valid bounds on the energy that the defender's cheapest response to a surprise can shed.

Write a response's cost as price * shed + rest, with the lowest price of shedding. The cheapest response costs no
more than any feasible one, so shed <= (that cost - least rest) / price. Screening takes the least rest over all
surprises of a period at once; bounding takes it from the relaxation of the one surprise.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from gridward import Aftermath, Attack, Backend, Clock, Problem, Responder, Run


@attrs.frozen(eq=False)
class ShedBounds:
    """A job for workers. A task lists moves of one period, each with a response's cost if one is known.

    It returns [move, estimate, bound, cost of a response] for each.
    """

    aftermath: Aftermath
    backend: Backend
    _known: dict[int, tuple[Problem, Problem, float, float]] = attrs.field(factory=dict, init=False)

    def __reduce__(self) -> tuple[type, tuple[Aftermath, Backend]]:
        return ShedBounds, (self.aftermath, self.backend)

    def _from(self, period: int, run: Run) -> tuple[Problem, Problem, float, float]:
        """The response from a period on, the same with the cost of the rest alone, the price, and the least rest."""
        if period not in self._known:
            rest = self.aftermath.remainder(period)
            shedding, response = rest.shed_mwh > 0, rest.response
            price = float((response.cost[shedding] / rest.shed_mwh[shedding]).min(initial=math.inf))
            price = price if math.isfinite(price) else 0.0
            other = attrs.evolve(response, cost=response.cost - price * rest.shed_mwh)
            least = run.solve(other.relaxed().with_columns(rest.strike_effect, 0, 1)).value
            self._known[period] = rest, attrs.evolve(rest, response=other), price, least
        return self._known[period]

    def __call__(self, task: Sequence[tuple[Attack, float | None]], clock: Clock) -> list[list]:
        run, period = Run(self.backend, clock=clock), self.aftermath.begins(task[0][0])
        rest, other, price, least = self._from(period, run)
        before, rows = self.aftermath.spent(period)[1], []
        responder = Responder(rest if task[0][1] is None else other, run)
        responder.use(np.empty(0))
        for move, cost in task:
            estimate, floor = 0.0, least
            if cost is None:
                quick = responder.quick(move)
                cost, estimate = quick.value, float(rest.shed_mwh @ quick.values) if len(quick.values) else math.inf
            elif cost < math.inf:
                floor = responder.relaxed(move)
            bound = (cost - floor) / price if price > 0 and cost < math.inf else math.inf
            rows.append([move, before + estimate, before + bound - 1e-7, cost])
        return rows
