"""Searches for the surprise that sheds the most energy, given the defender's cheapest response to each."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from gridward import key
from gridward.solving import Attack, Outcome, Run, Sequel, Strategy
from gridward_plugins.strategies._shed_bounds import SurpriseJob

_PATTERNS = (("surprise", "response"),)
_BATCH = 200
_FEW = 12  # Up to this many moves are simply solved, which also gives the whole table of attacks.


def _most(sequel: Sequel) -> float:
    return sequel.worst.shed_mwh if sequel.worst else -math.inf


def _work_through(sequel: Sequel, run: Run, job: SurpriseJob, tasks: Iterable[tuple[Any, ...]]) -> None:
    """Record what the tasks find, on top of what a checkpoint holds. Moves that are settled already are skipped."""
    solved, bounded = run.saved.setdefault("solved", []), run.saved.setdefault("bounded", [])
    for attack, *numbers in solved[len(sequel.solved) :]:
        sequel.record(Outcome(tuple(attack), *numbers))
    sequel.dismissed |= dict.fromkeys(map(tuple, bounded), "bounded")
    todo = (task for task in tasks if task[1] not in sequel.solved and task[1] not in sequel.dismissed)
    for found in run.workers.map(job, todo, run.clock):
        if isinstance(found, Outcome):
            sequel.record(found)
            solved.append([found.attack, found.shed_mwh, found.cost, found.bound, found.gap])
        else:
            sequel.dismissed[found] = "bounded"
            bounded.append(found)
        settled = len(sequel.solved) + len(sequel.dismissed)
        run.log(f"settled {settled:,} of {len(sequel.moves):,} attacks; the worst sheds {_most(sequel):.4f} MWh")


def solve_moves(sequel: Sequel, run: Run, moves: Iterable[Attack]) -> None:
    """Solve the response to each of some moves."""
    _work_through(sequel, run, SurpriseJob(sequel.aftermath, run.backend, run.gap), (("solve", move) for move in moves))


@attrs.frozen
class Screening(Strategy):
    """The worst surprise with proof: valid bounds dismiss most moves, and the rest are solved, the likeliest first."""

    kind = "screening"
    patterns = _PATTERNS
    default = True

    def solve(self, problem: Sequel, run: Run) -> None:
        sequel, job = problem, SurpriseJob(problem.aftermath, run.backend, run.gap)
        solve_moves(sequel, run, sequel.moves if len(sequel.moves) <= _FEW else set(sequel.moves) & {()})
        if sequel.proved:
            return
        saved = run.saved.setdefault("screened", [])
        moves = [move for move in sequel.moves if move]
        batches = [("screen", moves[first : first + _BATCH]) for first in range(len(saved), len(moves), _BATCH)]

        def dismiss() -> None:
            most = _most(sequel)
            for move, (_, bound) in zip(moves, saved, strict=False):
                if bound <= most and move not in sequel.solved:
                    sequel.dismissed.setdefault(move, "screened")

        def likeliest() -> Iterator[tuple[Attack, float]]:
            ranked = sorted(zip(moves, saved, strict=False), key=lambda pair: -pair[1][0])
            return ((move, bound) for move, (_, bound) in ranked)

        try:
            for number, rows in enumerate(run.workers.map(job, batches, run.clock)):
                saved += [numbers for _, *numbers in rows]
                if not number & (number + 1):  # Now and then, so that a stop leaves a bad attack and not just any.
                    solve_moves(sequel, run, [next(likeliest())[0]])
                run.log(f"screened {len(saved):,} of {len(moves):,} attacks")
            solve_moves(sequel, run, [move for move, _ in likeliest()][:4])
            dismiss()
            tasks = (("settle", move, _most(sequel)) for move, bound in likeliest() if bound > _most(sequel))
            _work_through(sequel, run, job, tasks)
        finally:
            dismiss()


@attrs.frozen
class AttackSwarm(Strategy):
    """The particle swarm of Yao et al. 2023 over surprises. It finds a bad one, and proves nothing."""

    kind = "attack-swarm"
    patterns = _PATTERNS
    particles: int = key("The size of the swarm.", 10, minimum=1, maximum=10_000)
    rounds: int = key("How often it moves.", 10, minimum=1, maximum=10_000)

    def solve(self, problem: Sequel, run: Run) -> None:
        """A particle gives each strike a priority, and stands for the move whose strikes have the most."""
        sequel, random = problem, np.random.default_rng(problem.seed)
        if len(sequel.moves) <= self.particles:
            solve_moves(sequel, run, sequel.moves)
            return
        size, longest = len(sequel.aftermath.periods), max(map(len, sequel.moves))
        members = np.array([[*move, *[size] * (longest - len(move))] for move in sequel.moves])
        position, velocity = random.random((self.particles, size)), np.zeros((self.particles, size))
        best_position, best = position.copy(), np.full(self.particles, -np.inf)
        for _ in range(self.rounds):
            chosen = [sequel.moves[np.r_[priority, 0][members].sum(axis=1).argmax()] for priority in position]
            solve_moves(sequel, run, dict.fromkeys(chosen))
            shed = np.array([sequel.solved[move].shed_mwh for move in chosen])
            best_position[shed > best], best = position[shed > best], np.maximum(best, shed)
            own, social = random.random((2, *position.shape))
            pull = own * (best_position - position) + social * (best_position[best.argmax()] - position)
            velocity = 0.729 * velocity + 1.494 * pull  # The constriction factors of Clerc and Kennedy 2002.
            position = np.clip(position + velocity, 0, 1)
