"""Searches for the surprise that sheds the most energy, given the defender's cheapest response to each."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from gridward import Aftermath, Attack, Backend, Clock, Outcome, Run, Sequel, Strategy, key
from gridward_plugins.strategies._shed_bounds import ShedBounds

_PATTERNS = (("surprise", "response"),)
_BATCH = 60
_FEW = 12  # Up to this many moves are simply solved, which also gives the whole table of attacks.


@attrs.frozen(eq=False)
class _Solve:
    """A job for workers: the outcome of one move."""

    aftermath: Aftermath
    backend: Backend
    gap: float

    def __call__(self, attack: Attack, clock: Clock) -> Outcome:
        return self.aftermath.respond(attack, Run(self.backend, self.gap, clock))


def solve_moves(sequel: Sequel, run: Run, moves: Iterable[Attack]) -> None:
    """Solve those of the moves that are not solved yet, in this run or before its checkpoint."""
    saved = run.saved.setdefault("outcomes", [])
    for attack, *numbers in saved[len(sequel.solved) :]:
        sequel.record(Outcome(tuple(attack), *numbers))
    job, todo = _Solve(sequel.aftermath, run.backend, run.gap), (move for move in moves if move not in sequel.solved)
    for outcome in run.workers.map(job, todo, run.clock):
        if outcome.attack not in sequel.solved:
            sequel.record(outcome)
            saved.append([outcome.attack, outcome.shed_mwh, outcome.cost, outcome.bound, outcome.gap])
            run.log(f"solved {len(sequel.solved):,} of {len(sequel.moves):,} attacks; worst: {_most(sequel):.4f} MWh")


def _most(sequel: Sequel) -> float:
    return sequel.worst.shed_mwh if sequel.worst else -math.inf


def _batches(sequel: Sequel, moves: Sequence[Attack]) -> Iterator[tuple[Attack, ...]]:
    """Runs of moves that begin in one period. Neighbours share most strikes, so their solves start warm."""
    for _, group in itertools.groupby(moves, sequel.aftermath.begins):
        while batch := tuple(itertools.islice(group, _BATCH)):
            yield batch


@attrs.frozen
class Screening(Strategy):
    """The worst surprise with proof: valid bounds dismiss most moves, and the rest are solved, the likeliest first."""

    kind = "screening"
    patterns = _PATTERNS
    default = True

    def solve(self, problem: Sequel, run: Run) -> None:
        sequel, moves = problem, [move for move in problem.moves if move]
        solve_moves(sequel, run, sequel.moves if len(sequel.moves) <= _FEW else set(sequel.moves) & {()})
        if sequel.proved:
            return
        job = ShedBounds(sequel.aftermath, run.backend)
        screened = self._bound(sequel, run, job, "screened", moves, {})
        estimate = {move: numbers[0] for move, numbers in screened.items()}
        likeliest = sorted(moves, key=lambda move: -estimate[move])
        solve_moves(sequel, run, likeliest[:4])
        self._dismiss(sequel, screened, "screened")
        left = [move for move in moves if move not in sequel.dismissed and move not in sequel.solved]
        bounded = self._bound(sequel, run, job, "bounded", left, screened)

        def still_open() -> Iterator[Attack]:
            for move in likeliest:
                if move in bounded and min(screened[move][1], bounded[move][1]) > _most(sequel):
                    yield move

        try:
            solve_moves(sequel, run, still_open())
        finally:
            self._dismiss(sequel, screened, "screened")
            self._dismiss(sequel, bounded, "bounded")

    @staticmethod
    def _dismiss(sequel: Sequel, found: dict[Attack, list[float]], how: str) -> None:
        most = _most(sequel)
        for move, (_, bound, _) in found.items():
            if bound <= most and move not in sequel.solved:
                sequel.dismissed.setdefault(move, "screened" if how == "screened" else "bounded")

    def _bound(
        self,
        sequel: Sequel,
        run: Run,
        job: ShedBounds,
        how: str,
        moves: Sequence[Attack],
        known: dict[Attack, list[float]],
    ) -> dict[Attack, list[float]]:
        """One pass over some moves: for each, an estimate of the energy shed, a bound on it, and a response's cost."""
        saved = run.saved.setdefault(how, [])
        found = {tuple(move): numbers for move, *numbers in saved}
        todo = _batches(sequel, [move for move in moves if move not in found])
        tasks = ([(move, known[move][2] if known else None) for move in batch] for batch in todo)
        try:
            for rows in run.workers.map(job, tasks, run.clock):
                saved += rows
                found |= {move: numbers for move, *numbers in rows}
                if not known and (top := max(rows, key=lambda row: row[1]))[1] > 1.2 * max(_most(sequel), 0):
                    solve_moves(sequel, run, [top[0]])  # So that a stop leaves a bad attack, and not just any.
                run.log(f"{how} {len(found):,} of {len(moves):,} attacks")
        finally:
            self._dismiss(sequel, found, how)
        return found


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
