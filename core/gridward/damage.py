"""From attackers' threats and the plan's shields to each asset's availability."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridward.agents import Strike, Threat
from gridward.contracts import Block, Commitment, Expression
from gridward.errors import InputError, suggest
from gridward.problem import AttackSet


def check_threat(threat: Threat, assets: Collection[str], periods: range) -> None:
    """Refuse strikes on nothing, outside the event, or that would earn budget."""
    for strike in threat.strikes:
        if strike.asset not in assets:
            raise InputError(f"there is no asset '{strike.asset}' to strike. {suggest(strike.asset, assets)}")
        if strike.period not in periods:
            raise InputError(f"a strike in period {strike.period} is outside the event. Use 1 to {len(periods)}.")
        if not all(name in threat.budgets and cost >= 0 for name, cost in strike.spends.items()):
            raise InputError(f"the strike on '{strike.asset}' must spend non-negative amounts of declared budgets.")
    if not all(budget >= 0 for budget in threat.budgets.values()):
        raise InputError("an attacker's budget is negative. Give 0 or more.")


class Damage:
    """All strikes of a study, each with a variable that is 1 where it is made and not stopped."""

    def __init__(self, block: Block, plan: Block, threats: Sequence[Threat], parts: Mapping[str, Commitment]) -> None:
        self._threats = threats
        self._owned = [(number, strike) for number, threat in enumerate(threats) for strike in threat.strikes]
        self.strikes = [strike for _, strike in self._owned]
        block.struck = pyo.Var(range(len(self.strikes)), bounds=(0, 1))
        self.variables = list(block.struck.values())
        self._on: dict[str, list[int]] = defaultdict(list)
        for number, strike in enumerate(self.strikes):
            self._on[strike.asset].append(number)
        plan.stopped = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
        plan.stopping = pyo.ConstraintList()
        self._shields = [self._shield(plan, number, strike, parts) for number, strike in enumerate(self.strikes)]

    @staticmethod
    def _shield(plan: Block, number: int, strike: Strike, parts: Mapping[str, Commitment]) -> Any:
        """The binary plan variable that stops a strike: the logical or of all that shields its asset."""
        shields = [part.shields[strike.asset] for part in parts.values() if strike.asset in part.shields]
        if strike.on_defect:
            shields += [part.defects[strike.asset] for part in parts.values() if strike.asset in part.defects]
        if not shields:
            return None
        if len(shields) == 1 and getattr(shields[0], "is_binary", bool)() and not shields[0].fixed:
            return shields[0]
        stopped = plan.stopped[number]
        plan.stopping.add(stopped <= sum(shields))
        for shield in shields:
            plan.stopping.add(stopped >= shield)
        return stopped

    def available(self, asset: str, period: int) -> Expression:
        """1 less the strikes that have hit the asset by this period. No attack holds two optional ones."""
        begun = [number for number in self._on.get(asset, ()) if self.strikes[number].period <= period]
        for number in begun:
            if self.strikes[number].forced:
                return 0 if self._shields[number] is None else 1 - self.variables[number]
        return 1 - sum(self.variables[number] for number in begun)

    def attack_set(self, column_of: Callable[[Any], int]) -> AttackSet:
        optional = np.array([not strike.forced for strike in self.strikes], bool)
        rows, budgets = [], []
        for number, threat in enumerate(self._threats):
            for name, budget in threat.budgets.items():
                rows.append([strike.spends.get(name, 0) * (owner == number) for owner, strike in self._owned])
                budgets.append(budget)
        for numbers in self._on.values():
            if optional[numbers].sum() > 1:
                rows.append(np.isin(np.arange(len(optional)), numbers).tolist())
                budgets.append(1)
        return AttackSet(
            labels=tuple(s.asset + (f" in period {s.period}" if s.period > 1 else "") for s in self.strikes),
            spend=np.array(rows, float).reshape(len(rows), len(optional)) * optional,
            budget=np.array(budgets, float),
            shield=np.array([-1 if shield is None else column_of(shield) for shield in self._shields], int),
            forced=tuple(np.flatnonzero(~optional).tolist()),
        )
