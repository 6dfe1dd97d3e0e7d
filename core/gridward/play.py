"""Plays a study: the engine lists the providers' moves, and hands each subgame below them to a strategy."""

import os
import platform
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import attrs

from gridward.agents import Defender, Provider, Tariff
from gridward.assembly import Decisions, Model
from gridward.errors import InputError, located, suggest
from gridward.fit import check_fit, strategy_for
from gridward.network import Network
from gridward.program import Clock
from gridward.readout import read_out, values_of
from gridward.registry import Registry
from gridward.result import Result, load_result
from gridward.strategy import Round, Run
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

    def game(self) -> Game:
        """The providers' stages, then the three that a strategy takes over."""
        offering = [Stage(name, name, partial(_offers, provider)) for name, provider in self.providers.items()]
        return Game([*offering, Stage("plan", "defender"), Stage("attack", "attacker"), Stage("response", "defender")])

    def hand_over(self, position: Position) -> Node:
        study, offers, solver = self.study, position.history, self.study.solver
        defender = Defender(study.resources, {self.providers[name].sells: offer for name, offer in offers.items()})
        model = Model(study, self.network, defender, self.registry, self.kept)
        run = Run(solver.backend, solver.gap, self.clock, self.watcher, self.memo)
        verdict = judge(model.problem, strategy_for(solver.strategy, model.problem.stages, self.registry), run)
        result = read_out(model, verdict)
        sales, payoffs = [], {}
        for name, offer in offers.items():
            provider = self.providers[name]
            part = model.commitments[provider.sells]
            sale = values_of({"sold": part.sold, "paid": model.payments[provider.sells]})
            payoffs[name] = provider.payoff(sale["paid"], part.price_factor * sale["sold"])
            price = offer.prices[0] if len(offer.prices) == 1 else list(offer.prices)
            sales.append({"player": name, "price": price, **sale, "payoff": payoffs[name]})
        result = attrs.evolve(result, payoffs=payoffs | result.payoffs, offers=sales)
        return Node(result.payoffs, detail=result)


def _offers(provider: Provider, _: Mapping[str, Any]) -> Sequence[Tariff]:
    return provider.offers()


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
    offers = [
        row | {"defender_cost": found.objective, "chosen": found is root.end().detail}
        for found in _subgames(root)
        for row in found.offers
    ]
    result = attrs.evolve(result, offers=offers, notes=[*result.notes, *network.notes])
    backend = study.solver.backend
    versions = {name: version(name) for name in ("gridward", "pyomo")}
    versions |= {"python": platform.python_version(), backend.kind: backend.version() or versions.get(backend.kind, "")}
    seconds = round(table.clock.elapsed_s, 3)
    return attrs.evolve(result, study=study.as_table(), seed=study.seed, versions=versions, seconds=seconds)
