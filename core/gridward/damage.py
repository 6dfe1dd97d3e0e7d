"""From attackers' threats and the plan's shields to each asset's availability."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo

from gridward.agents import Strike, Threat
from gridward.contracts import At, Block, Commitment, Expression
from gridward.errors import InputError, suggest
from gridward.generation import UPSTREAM
from gridward.problem import Attack, AttackSet
from gridward.reduction import Alike


def check_threat(threat: Threat, assets: Collection[str], periods: range) -> None:
    """Refuse strikes on nothing, outside the event, or that would earn budget, and probabilities that are none."""
    for strike in (*threat.strikes, *(strike for scenario in threat.scenarios for strike in scenario.strikes)):
        if strike.asset not in assets:
            raise InputError(f"there is no asset '{strike.asset}' to strike. {suggest(strike.asset, assets)}")
        if strike.period not in periods:
            raise InputError(f"a strike in period {strike.period} is outside the event. Use 1 to {len(periods)}.")
        if not all(name in threat.budgets and cost >= 0 for name, cost in strike.spends.items()):
            raise InputError(f"the strike on '{strike.asset}' must spend non-negative amounts of declared budgets.")
    if not all(budget >= 0 for budget in threat.budgets.values()):
        raise InputError("an attacker's budget is negative. Give 0 or more.")
    chances = [scenario.probability for scenario in threat.scenarios]
    if chances and not (abs(math.fsum(chances) - 1) <= 1e-6 and min(chances) >= 0):
        raise InputError(f"the probabilities sum to {math.fsum(chances):g}. Make them non-negative with sum 1.")
    if not 0 <= threat.cvar < 1:
        raise InputError("the level of CVaR is out of range. Give at least 0 and less than 1.", place="cvar")


def _check_together(threats: Sequence[Threat]) -> None:
    foreseen = [threat for threat in threats if not threat.surprise]
    choosing = [t for t in foreseen if t.scenarios or not all(strike.forced for strike in t.strikes)]
    if len(choosing) > 1 and any(threat.scenarios for threat in choosing):
        message = "a plan is made against chance or against a worst case, not both. Keep one, or make one a surprise."
        raise InputError(message, place="attacker")
    if any(threat.surprise for threat in threats[: len(foreseen)]):
        raise InputError("a surprise comes before an attacker that is foreseen. List surprises last.", place="attacker")


def _identity(owner: int, strike: Strike) -> tuple[Any, ...]:
    return owner, strike.asset, strike.period, strike.on_defect, strike.forced, *sorted(strike.spends.items())


class Damage:
    """All strikes of a study, each with a variable that is 1 where it is made and not stopped.

    With `weakens`, the first strike of an event also takes the upstream grid.
    """

    def __init__(
        self, block: Block, plan: Block, threats: Sequence[Threat], parts: Mapping[str, Commitment], weakens: bool
    ) -> None:
        _check_together(threats)
        self._threats, self._weakens = threats, weakens
        self._numbers: dict[tuple[Any, ...], int] = {}
        self.strikes: list[Strike] = []
        self._owners: list[int] = []
        for owner, threat in enumerate(threats):
            own = [*threat.strikes, *(strike for scenario in threat.scenarios for strike in scenario.strikes)]
            if weakens and own and not self.strikes:
                periods = sorted({strike.period for strike in own})
                varies = threat.surprise or threat.scenarios
                own += [Strike(UPSTREAM, t, forced=not varies) for t in (periods if varies else periods[:1])]
            for strike in own:
                if self._numbers.setdefault(_identity(owner, strike), len(self.strikes)) == len(self.strikes):
                    self.strikes.append(strike)
                    self._owners.append(owner)
        self._foreseen = np.array([not threats[owner].surprise for owner in self._owners], bool)
        self._forced = self._foreseen & np.array([strike.forced for strike in self.strikes], bool)
        block.struck = pyo.Var(range(len(self.strikes)), bounds=(0, 1))
        self.variables = list(block.struck.values())
        self._on: dict[str, list[int]] = defaultdict(list)
        for number, strike in enumerate(self.strikes):
            self._on[strike.asset].append(number)
        plan.stopped = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
        plan.stopping = pyo.ConstraintList()
        self._shields = [self._shield(plan, strike, parts) for strike in self.strikes]

    @staticmethod
    def _shield(plan: Block, strike: Strike, parts: Mapping[str, Commitment]) -> Any:
        """The binary plan variable that stops a strike: the logical or of all that shields its asset."""
        shields = [part.shields[strike.asset] for part in parts.values() if strike.asset in part.shields]
        if strike.on_defect:
            shields += [part.defects[strike.asset] for part in parts.values() if strike.asset in part.defects]
        if not shields:
            return None
        if len(shields) == 1 and getattr(shields[0], "is_binary", bool)() and not shields[0].fixed:
            return shields[0]
        if (strike.asset, strike.on_defect) not in plan.stopped:
            stopped = plan.stopped[strike.asset, strike.on_defect]
            plan.stopping.add(stopped <= sum(shields))
            for shield in shields:
                plan.stopping.add(stopped >= shield)
        return plan.stopped[strike.asset, strike.on_defect]

    def available(self, asset: str, period: int) -> Expression:
        """1 less the strikes that have hit the asset by this period. No attack holds two optional ones."""
        begun = [number for number in self._on.get(asset, ()) if self.strikes[number].period <= period]
        for number in begun:
            if self._forced[number]:
                return 0 if self._shields[number] is None else 1 - self.variables[number]
        return 1 - sum(self.variables[number] for number in begun)

    def repaired(
        self, block: Block, repairs: Mapping[At, Expression], lines: Collection[str], periods: range
    ) -> Callable[[str, int], Expression]:
        """Availability with the resources' repairs, and with the strikes that end when the last line is repaired."""
        restored = dict(repairs)

        def available(asset: str, period: int) -> Expression:
            return self.available(asset, period) + restored.get((asset, period), 0)

        block.all_repaired = pyo.Var(periods, bounds=(0, 1), dense=False)
        block.back = pyo.Var(pyo.Any, bounds=(0, 1), dense=False)
        block.rows = pyo.ConstraintList()
        for asset in dict.fromkeys(strike.asset for strike in self.strikes if strike.until_repaired and repairs):
            for t in periods[1:]:
                ending = [n for n in self._on[asset] if self.strikes[n].until_repaired and self.strikes[n].period < t]
                if ending:
                    restored[asset, t] = back = block.back[asset, t]
                    block.rows.add(back <= sum(self.variables[number] for number in ending))
                    block.rows.add(back <= block.all_repaired[t])
        for t, done in block.all_repaired.items():
            for line in filter(self._on.__contains__, lines):
                block.rows.add(done <= available(line, t))
        return available

    def numbers(self, owner: int, strikes: Iterable[Strike]) -> Attack:
        """An attacker's strikes by number: the first on each asset, and the one on the upstream grid with them."""
        first: dict[str, Strike] = {}
        for strike in sorted(strikes, key=lambda strike: strike.period):
            first.setdefault(strike.asset, strike)
        try:
            numbers = [self._numbers[_identity(owner, strike)] for strike in first.values()]
        except KeyError as error:
            raise InputError(f"an attacker's move strikes '{error.args[0][1]}', which its threat lacks.") from None
        if first and self._weakens:
            upstream = Strike(UPSTREAM, min(strike.period for strike in first.values()))
            numbers += [n for n in [self._numbers.get(_identity(owner, upstream))] if n is not None]
        return tuple(sorted(numbers))

    def attack_set(self, column_of: Callable[[Any], int], surprise: int | None = None) -> AttackSet:
        """What the foreseen attackers can do together, or what one `surprise` attacker can."""
        owners = np.array(self._owners, int)
        upstream = np.array([strike.asset == UPSTREAM for strike in self.strikes], bool)
        playing = self._foreseen if surprise is None else (owners == surprise) & ~upstream
        forced = playing & np.array([strike.forced for strike in self.strikes], bool)
        optional = playing & ~forced
        rows, budgets = [], []
        for number, threat in enumerate(self._threats):
            for name, budget in threat.budgets.items():
                rows.append([strike.spends.get(name, 0) for strike in self.strikes] * (optional & (owners == number)))
                budgets.append(budget)
        for numbers in self._on.values():
            if optional[numbers].sum() > 1:
                rows.append(np.isin(np.arange(len(optional)), numbers) & optional)
                budgets.append(1)
        if not playing.all():
            rows.append(~playing)
            budgets.append(0)
        attacks = AttackSet(
            labels=tuple(s.asset + (f" in period {s.period}" if s.period > 1 else "") for s in self.strikes),
            spend=np.array(rows, float).reshape(len(rows), len(optional)),
            budget=np.array(budgets, float),
            shield=np.array([-1 if shield is None else column_of(shield) for shield in self._shields], int),
            forced=tuple(np.flatnonzero(forced).tolist()),
        )
        for owner, threat in enumerate(self._threats):
            if threat.scenarios and not threat.surprise and surprise is None:
                drawn: dict[Attack, float] = defaultdict(float)
                for scenario in threat.scenarios:
                    if scenario.probability:
                        drawn[tuple(sorted({*attacks.forced, *self.numbers(owner, scenario.strikes)}))] += (
                            scenario.probability
                        )
                chances = np.array(list(drawn.values()))
                return attrs.evolve(
                    attacks, scenarios=tuple(drawn), probabilities=chances / chances.sum(), cvar=threat.cvar
                )
        return attacks

    def reduced(self, attacks: AttackSet, alike: Alike) -> AttackSet:
        """An attack set with the same worst case, without the strikes that are harmless or that another can replace."""
        if attacks.scenarios:
            return attacks
        open_ = attacks.affordable(()) & (attacks.shield < 0)
        only = {asset: numbers[0] for asset, numbers in self._on.items() if len(numbers) == 1 and open_[numbers[0]]}

        def replaces(first: int, second: int) -> bool:
            at_once = self.strikes[first].period == self.strikes[second].period
            return at_once and bool((attacks.spend[:, first] <= attacks.spend[:, second]).all())

        dropped = {number for line in alike.harmless for number in self._on.get(line, ())} - set(attacks.forced)
        for run in alike.series:
            numbers = sorted(only[line] for line in run if line in only)
            for number in reversed(numbers):
                if any(replaces(other, number) for other in numbers if other != number and other not in dropped):
                    dropped.add(number)
        twins = np.arange(attacks.size)
        for circuits in alike.parallel:
            numbers = [only[line] for line in circuits if line in only and only[line] not in dropped]
            for number in numbers:
                twins[number] = next(other for other in numbers if replaces(other, number) and replaces(number, other))
        if dropped:
            barred = np.isin(np.arange(attacks.size), list(dropped))
            attacks = attrs.evolve(attacks, spend=np.vstack([attacks.spend, barred]), budget=np.r_[attacks.budget, 0])
        return attrs.evolve(attacks, twins=twins)
