"""Plays a study: the engine lists the providers' moves, and hands each subgame below them to a strategy."""

import os
import platform
from collections.abc import Callable, Hashable, Mapping
from importlib.metadata import version
from typing import Any

import attrs

from gridward.agents import Defender
from gridward.assembly import Decisions, Model
from gridward.errors import InputError, located, suggest
from gridward.fit import check_fit
from gridward.network import Network
from gridward.program import Clock
from gridward.registry import Registry
from gridward.result import Result, load_result
from gridward.strategy import ROBUST, Round, Run, finite
from gridward.study import Study, bind
from gridward.studyfile import load_study
from gridward.tree import Game, Node, Position, Stage, backward_induction
from gridward.verdict import judge


@attrs.frozen
class _Table:
    """One sitting of a bound study."""

    study: Study
    network: Network
    registry: Registry
    clock: Clock
    watcher: Callable[[Round], None] | None
    memo: dict[Hashable, Any]
    kept: Decisions

    @property
    def providers(self) -> dict[str, Any]:
        return {"provider" + (f" {n + 1}" if n else ""): seller for n, seller in enumerate(self.study.providers)}

    def defender(self, offers: Mapping[str, Hashable]) -> Defender:
        defender = Defender(self.study.resources)
        for name, offer in offers.items():
            defender = self.providers[name].apply(offer, defender)
        return defender

    def game(self) -> Game:
        def stage(name: str) -> Stage:
            return Stage(name, name, lambda offers: self.providers[name].offers(self.defender(offers)))

        return Game([*map(stage, self.providers), *map(Stage, ROBUST, ("defender", "attacker", "defender"))])

    def hand_over(self, position: Position) -> Node:
        study, offers = self.study, position.history
        solver, stages = study.solver, tuple(stage.name for stage in position.remaining)
        if not solver.strategy.handles(stages):
            message = f"'{solver.strategy.kind}' cannot solve the stages {', '.join(stages)}. Use 'auto'."
            raise InputError(message, place="solver.strategy")
        model = Model(study, self.network, self.defender(offers), self.registry, self.kept)
        verdict = judge(
            model.problem, solver.strategy, Run(solver.backend, solver.gap, self.clock, self.watcher, self.memo)
        )
        played = model.report(verdict.plan, verdict.attack, verdict.response)
        sold = played.pop("sold")
        payoffs = {name: self.providers[name].revenue(offer, sold) for name, offer in offers.items()}
        payoffs |= {"defender": -verdict.objective, "attacker": verdict.response_cost}
        result = Result(
            status=verdict.status,
            objective=verdict.objective,
            lower_bound=finite(verdict.lower_bound),
            upper_bound=finite(verdict.upper_bound),
            plan_cost=verdict.plan_cost,
            response_cost=verdict.response_cost,
            payoffs=payoffs,
            offers=dict(offers),
            iterations=[attrs.asdict(entry) for entry in verdict.rounds],
            notes=[*verdict.notes, *(note for threat in model.threats for note in threat.notes), *self.network.notes],
            **played,
        )
        return Node(payoffs, detail=result)


def _subgames(node: Node) -> list[Result]:
    return [found for then in node.children.values() for found in _subgames(then)] or [node.detail]


def solve(
    study: Study | str | os.PathLike[str],
    *,
    watcher: Callable[[Round], None] | None = None,
    registry: Registry | None = None,
) -> Result:
    """Solve a study, a study file or a ready-made game. `watcher` is called with the bounds after each round.

    A time limit or Ctrl-C returns the best plan so far.
    """
    registry = registry or Registry()
    if not isinstance(study, Study):
        study = load_study(study, registry=registry)
    clock = Clock()
    with clock.catching_interrupts():
        return play(study, registry, clock, watcher, {})


def kept_decisions(study: Study, solver: Callable[[Study], Result]) -> Decisions:
    """The decisions that a study takes from an earlier plan."""
    if study.keep is None:
        return {}
    earlier, names = study.keep.result, study.keep.resources
    if isinstance(earlier, str | os.PathLike):
        earlier = load_result(study.folder / earlier)
    elif isinstance(earlier, Study):
        earlier = solver(earlier)
    elif not isinstance(earlier, Result):
        raise InputError("say which plan to keep. Give result or case.", place="keep")
    for name in set(names or ()) - earlier.decisions.keys():
        raise InputError(f"that plan has no '{name}'. {suggest(name, earlier.decisions)}", place="keep.resources")
    return {name: values for name, values in earlier.decisions.items() if names is None or name in names}


def play(
    study: Study, registry: Registry, outer: Clock, watcher: Callable[[Round], None] | None, memo: dict[Hashable, Any]
) -> Result:
    """`solve`, under a clock and with a memo that several solves may share."""
    with located(file=str(study.path or "")):
        study, network = bind(study, registry)
        check_fit(study)
        clock = Clock(study.solver.time_limit_s, outer)
        kept = kept_decisions(study, lambda earlier: play(earlier, registry, clock, watcher, memo))
        table = _Table(study, network, registry, clock, watcher, memo, kept)
        root = backward_induction(table.game().start(), table.hand_over)
    result: Result = root.end().detail
    unproved = [found.status for found in _subgames(root) if found.status != "optimal"]
    if unproved and result.status == "optimal":
        note = "The defender's reply to another offer is not proved, so the provider's choice is not either."
        result = attrs.evolve(result, status=unproved[0], notes=[note, *result.notes])
    backend = study.solver.backend
    versions = {name: version(name) for name in ("gridward", "pyomo")}
    versions |= {"python": platform.python_version(), backend.kind: backend.version() or versions.get(backend.kind, "")}
    seconds = round(table.clock.elapsed_s, 3)
    return attrs.evolve(result, study=study.as_table(), seed=study.seed, versions=versions, seconds=seconds)
