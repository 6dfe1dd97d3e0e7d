"""Valid bounds on the energy that the defender's cheapest response to a surprise can shed.

Write a response's cost as price * shed + rest, with the lowest price of shedding. The cheapest response costs no
more than any feasible one, so shed <= (that cost - least rest) / price. Screening takes a rolling response, and the
least rest over all surprises of a period at once. Bounding takes both from relaxations of the one surprise.
"""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from gridward.solving import Aftermath, Attack, Backend, Clock, Outcome, Responder, Run
from gridward_plugins.strategies._rolling import Rolling

_SLACK_MWH = 1e-7


class _Tools:
    """What serves all surprises that begin in one period."""

    def __init__(self, aftermath: Aftermath, period: int, run: Run) -> None:
        self.rest = rest = aftermath.remainder(period)
        self.cost_before, self.shed_before = aftermath.spent(period)
        shedding, response = rest.shed_mwh > 0, rest.response
        self.price = float((response.cost[shedding] / rest.shed_mwh[shedding]).min()) if shedding.any() else 0.0
        self.other = attrs.evolve(
            rest, response=attrs.evolve(response, cost=response.cost - self.price * rest.shed_mwh)
        )
        self.least = run.solve(self.other.response.relaxed().with_columns(rest.strike_effect, 0, 1)).value
        self.rolling = Rolling(rest, aftermath.schedule[aftermath.open_from(period)], run)

    def bound(self, cost: float, least: float) -> float:
        usable = self.price > 0 and cost < math.inf
        return self.shed_before + (cost - least) / self.price - _SLACK_MWH if usable else math.inf


@attrs.frozen(eq=False)
class SurpriseJob:
    """A job for workers. A task is the name of one of its methods, and that method's arguments."""

    aftermath: Aftermath
    backend: Backend
    gap: float
    _tools: dict[int, _Tools] = attrs.field(factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return SurpriseJob, (self.aftermath, self.backend, self.gap)

    def __call__(self, task: tuple[Any, ...], clock: Clock) -> Any:
        return getattr(self, task[0])(Run(self.backend, self.gap, clock), *task[1:])

    def _for(self, move: Attack, run: Run) -> _Tools:
        if (period := self.aftermath.begins(move)) not in self._tools:
            self._tools[period] = _Tools(self.aftermath, period, run)
        return self._tools[period]

    def solve(self, run: Run, move: Attack) -> Outcome:
        return self.aftermath.respond(move, run)

    def screen(self, run: Run, moves: Sequence[Attack]) -> list[list[Any]]:
        """For each move: the move, an estimate of the energy shed, and a bound on it."""
        rows = []
        for move in moves:
            tools = self._for(move, run)
            cost, values = tools.rolling.respond(move, run)
            estimate = tools.shed_before + float(tools.rest.shed_mwh @ values) if cost < math.inf else 0.0
            rows.append([move, estimate, tools.bound(cost, tools.least)])
        return rows

    def settle(self, run: Run, move: Attack, most_mwh: float) -> Outcome | Attack:
        """The move itself if it is shown to shed no more than `most_mwh`, and otherwise its outcome."""
        tools = self._for(move, run)
        responder = Responder(tools.other, run)
        responder.use(np.empty(0))
        least = responder.relaxed(move)
        if tools.bound(tools.rolling.respond(move, run)[0], least) <= most_mwh:
            return move
        enough = least + tools.price * (most_mwh - tools.shed_before) if tools.price > 0 else -math.inf
        outcome = self.aftermath.respond(move, run, enough)
        return move if outcome.cost - tools.cost_before <= enough else outcome
