"""The default strategy: cheap cuts and quick searches first, and a proof only for a plan that survives them."""

import math
from typing import Literal

import attrs
import numpy as np

from gridward import key
from gridward.solving import Attack, Candidate, Problem, Response, Run, Strategy
from gridward_plugins.strategies._adversary import Adversary
from gridward_plugins.strategies._master import Cut, Master
from gridward_plugins.strategies._stochastic import solve_stochastic

# Of the gap, the master may use this much, a fifth goes to its cuts, and a tenth each to the proof and the responses.
_MASTER_SHARE = 0.55
_PATIENCE = 20
_VISITS = 8
_ROUGH = 1e-3  # Cuts at fractional plans are not worth a round for less than this part of the cost.


@attrs.frozen
class Auto(Strategy):
    """The fastest exact method: cuts from relaxed responses, local search for attacks, then a proof."""

    kind = "auto"
    patterns = (("plan", "worst-case", "response"), ("plan", "chance", "response"))
    default = True
    proof: Literal["cover", "dual"] = key("How to prove that no attack is worse.", "cover")

    def solve(self, problem: Problem, run: Run) -> None:
        if problem.attacks.scenarios:
            solve_stochastic(problem, run, _MASTER_SHARE * run.gap)
        else:
            _Search(problem, run, self.proof).solve()


@attrs.define
class _Shields:
    """What has been done for one choice of shields."""

    visits: int = 0
    closed_in: int = 0
    attacks: list[Attack] = attrs.Factory(list)


class _Search:
    def __init__(self, problem: Problem, run: Run, proof: str) -> None:
        self._problem, self._run = problem, run
        self._master, self._adversary = Master(problem, run, shortcuts=True), Adversary(problem, run, proof)
        self._suspect = problem.attacks.forced  # The worst attack of the last round.
        self._shields: dict[bytes, _Shields] = {}
        self._next_bound_s = run.clock.elapsed_s + min(120, 0.6 * run.clock.remaining_s)
        self._adversary.remember(self._master.attacks[::-1])

    def solve(self) -> None:
        problem, run = self._problem, self._run
        master, gap = self._master, (_MASTER_SHARE if problem.plan_matters else 0.05) * run.gap
        self._round(*master.solve(gap=gap))
        if problem.plan.integer.any() and master.has_tree and not master.cuts_everywhere:
            self._relaxed_rounds()
            master.regroup()
            if not run.proved and (early := master.dive()):
                self._try(*early)
        while not run.proved:
            if master.cuts_everywhere:
                self._deepen(gap)
            elif run.clock.elapsed_s > self._next_bound_s:
                self._bound_from_above()
            else:
                self._round(*master.solve(gap=gap))

    def _deepen(self, gap: float) -> None:
        """Work on the shields of the best open node, by ever dearer means: cuts, copies, integers, branching."""
        master = self._master
        relaxed = master.solve(gap=0, relaxed=True)[0]
        shields = self._shields.setdefault(self._problem.attacks.passing(relaxed).tobytes(), _Shields())
        shields.visits += 1
        if shields.visits <= _VISITS and self._relaxed_round():
            return
        if shields.closed_in < 2:
            self._adversary.use(relaxed)
            shields.attacks = shields.attacks or self._adversary.quick(math.inf)[:1]
            shields.visits, shields.closed_in = shields.visits + _VISITS, shields.closed_in + 1
            self._close_in(shields.attacks, relaxed, gap / 2, whole=shields.closed_in == 2)
        elif not self._relaxed_round() and not master.split():
            self._round(*master.solve(gap=gap))

    def _close_in(self, attacks: list[Attack], relaxed: np.ndarray, gap: float, whole: bool) -> None:
        """Column-and-constraint generation under a relaxed plan's shields, until they are settled or beaten."""
        problem, master, run, adversary = self._problem, self._master, self._run, self._adversary
        while master.has_tree and not run.proved and (found := master.close_in(attacks, relaxed, gap, whole)):
            if whole:
                self._round(*found)
            else:
                adversary.use(found[0])
                self._log(adversary.quick(self._allowance(*found))[0])
            if self._suspect in attacks or adversary.responder.relaxed(self._suspect) <= self._allowance(*found):
                return
            attacks.append(self._suspect)
            if problem.plan.value(found[0]) + found[1][0] >= run.upper:
                return

    def _relaxed_rounds(self) -> None:
        """Until no cut is found, or the bound has stood still for a while."""
        run, bounds = self._run, []
        while not run.proved and self._master.has_tree and self._relaxed_round():
            bounds.append(run.lower)
            if len(bounds) > _PATIENCE and bounds[-1] - bounds[-_PATIENCE] < 1e-3 * abs(bounds[-1]):
                break

    def _bound_from_above(self) -> None:
        """In a long solve, now and then prove a good plan, so that a wide gap or a stop has an upper bound."""
        began_s = self._run.clock.elapsed_s
        for _ in range(_PATIENCE):
            if (found := self._master.dive()) is None:
                break
            if (suspect := self._try(*found)) is not None:
                worst = self._adversary.prove(suspect, self._run.upper - self._problem.plan.value(found[0]), self._note)
                self._cut_off([response.attack for response in worst[::-1]], self._allowance(*found))
                self._log(worst[-1].attack)
                break
        now_s = self._run.clock.elapsed_s
        self._next_bound_s = max(2 * now_s, now_s + 4 * (now_s - began_s))

    def _cut_off(self, attacks: list[Attack], allowance: float) -> bool:
        """Teach the master each attack whose relaxed response costs more than the allowance."""
        responder, master = self._adversary.responder, self._master
        over = [attack for attack in attacks if responder.relaxed(attack) > allowance]
        if over and responder.relaxed(over[0]) == math.inf:
            master.add_worst(over[0])
        master.add_cuts([self._cut(attack) for attack in over if responder.relaxed(attack) < math.inf])
        return bool(over)

    def _cut(self, attack: Attack) -> Cut:
        responder, sketch = self._adversary.responder, self._adversary.sketch
        cut, cost = sketch and self._master.lifted(sketch, attack, responder.plan), responder.relaxed(attack)
        if cut and cut.at(responder.plan) >= cost - self._run.tolerance(cost) / 100:
            return cut
        return self._master.tangent(responder, attack)

    def _relaxed_round(self) -> bool:
        """Cuts at a fractional plan cost no branching, and most of them are needed later."""
        plan, etas = self._master.solve(gap=0, relaxed=True)
        allowance = self._allowance(plan, etas) + _ROUGH * abs(self._run.lower)
        self._adversary.use(plan)
        attacks = self._adversary.quick(allowance)
        if progress := self._cut_off(attacks, allowance):
            self._master.sharpen(attacks[0], plan)
            self._log(attacks[0])
        return progress

    def _allowance(self, plan: np.ndarray, etas: np.ndarray) -> float:
        """The response cost up to which a plan is as good as the master believes."""
        return float(etas[0]) + self._run.tolerance(self._problem.plan.value(plan) + etas[0]) / 5

    def _try(self, plan: np.ndarray, etas: np.ndarray) -> Attack | None:
        """Attack a plan quickly. Returns the worst attack found if the plan survives, and otherwise cuts it off."""
        problem, adversary = self._problem, self._adversary
        allowance = self._allowance(plan, etas) if problem.plan_matters else math.inf
        adversary.use(plan)
        attacks = adversary.quick(allowance, thorough=True)
        self._run.offer(Candidate(plan, attacks[0], problem.plan.value(plan) + adversary.responder.relaxed(attacks[0])))
        if not self._cut_off(attacks, allowance):
            return attacks[0]
        self._log(attacks[0])
        return None

    def _round(self, plan: np.ndarray, etas: np.ndarray) -> None:
        problem, run = self._problem, self._run
        if run.proved or (suspect := self._try(plan, etas)) is None:
            return
        allowance = self._allowance(plan, etas)
        found = self._adversary.prove(suspect, allowance if problem.plan_matters else math.inf, self._note)[::-1]
        believed = run.proved or (found[0].value <= allowance and problem.plan_matters and self._master.cuts_everywhere)
        if not believed and self._adversary.can_climb and found[0].value > allowance and self._try(plan, etas) is None:
            return  # Local search from the attack that the proof met gave the cuts.
        if not believed and not self._cut_off([response.attack for response in found], (etas[0] + allowance) / 2):
            self._master.add_worst(found[0].attack)  # Its relaxation is not tight, so no cut can stand for it.
        self._log(found[0].attack)

    def _note(self, response: Response) -> None:
        """Where no plan changes an attack's cost, each attack found raises the lower bound at once."""
        if not self._problem.plan_matters and response.bound < math.inf:
            self._master.add_floor(response.attack, response.bound)
            self._master.solve(gap=self._run.gap / 20)

    def _log(self, attack: Attack) -> None:
        """End a round. The best plan so far may look good only because it never met the later attacks."""
        problem, run, self._suspect = self._problem, self._run, attack
        while (best := run.best) and best.upper == math.inf and (cut := self._master.highest_cut(best.plan)):
            estimate = problem.plan.value(best.plan) + cut.at(best.plan)
            if estimate <= best.estimate + run.tolerance(estimate):
                break
            run.offer(Candidate(best.plan, cut.attack, estimate))
        run.log(f"attack: {problem.attacks.describe(attack)}")
