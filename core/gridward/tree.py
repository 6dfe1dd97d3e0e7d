"""The game-tree engine: backward induction over a lazily built, memoised tree of perfect information."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, Self

import attrs

from gridward.errors import InputError

CHANCE = "chance"
"""The player at a node where nature draws the move."""

Payoffs = Mapping[str, float]
Moves = Iterable[Hashable] | Mapping[Hashable, float] | None


class State(Protocol):
    """An immutable, hashable position. Equal states are solved once."""

    @property
    def player(self) -> str | None:
        """Who moves: a player's name, CHANCE, or None when the game is over."""

    def moves(self) -> Moves:
        """The open moves; for CHANCE, each with its probability. None if they cannot be listed."""

    def after(self, move: Any) -> Self:
        """The state that follows a move."""

    def payoffs(self) -> Payoffs:
        """What each player gets once the game is over. Each wants the most."""


@attrs.frozen
class Stage:
    """One turn: `player` picks from `moves(history)`, where history maps earlier stages' names to their moves.

    A stage without `moves` cannot be listed, and the subgame from there goes to a strategy.
    """

    name: str
    player: str
    moves: Callable[[Mapping[str, Any]], Moves] | None = None


@attrs.frozen(eq=False)
class Game:
    """An ordered list of stages, and the payoffs of a full history."""

    stages: Sequence[Stage]
    payoffs: Callable[[Mapping[str, Any]], Payoffs] | None = None

    def start(self) -> "Position":
        """The state before the first move."""
        return Position(self, ())


@attrs.frozen
class Position:
    """The State of a staged game: the moves played so far."""

    game: Game = attrs.field(repr=False)
    played: tuple[Hashable, ...]

    @property
    def remaining(self) -> tuple[Stage, ...]:
        return tuple(self.game.stages[len(self.played) :])

    @property
    def history(self) -> dict[str, Any]:
        return {stage.name: move for stage, move in zip(self.game.stages, self.played, strict=False)}

    @property
    def player(self) -> str | None:
        return self.remaining[0].player if self.remaining else None

    def moves(self) -> Moves:
        listing = self.remaining[0].moves
        return None if listing is None else listing(self.history)

    def after(self, move: Hashable) -> "Position":
        return Position(self.game, (*self.played, move))

    def payoffs(self) -> Payoffs:
        if self.game.payoffs is None:
            raise InputError("the game was played to its end but has no payoffs. Give Game a payoffs function.")
        return self.game.payoffs(self.history)


@attrs.frozen(eq=False)
class Node:
    """A solved state. `best` is the player's move; `detail` is whatever a strategy attached to its subgame."""

    payoffs: Payoffs
    player: str | None = None
    children: Mapping[Hashable, "Node"] = attrs.field(factory=dict, repr=False)
    best: Hashable = None
    probabilities: Mapping[Hashable, float] = attrs.field(factory=dict, repr=False)
    detail: Any = attrs.field(default=None, repr=False)

    def path(self) -> list[tuple[str, Any]]:
        """Each player and move in equilibrium, up to the end or the first chance node."""
        return [(str(node.player), node.best) for node in self._played() if node.children and node.player != CHANCE]

    def end(self) -> "Node":
        """The node where `path` ends."""
        *_, last = self._played()
        return last

    def _played(self) -> Iterator["Node"]:
        node = self
        yield node
        while node.children and node.player != CHANCE:
            node = node.children[node.best]
            yield node


def _check_probabilities(probabilities: Mapping[Hashable, float]) -> None:
    total = math.fsum(probabilities.values())
    if not (abs(total - 1) <= 1e-6 and min(probabilities.values()) >= 0):
        raise InputError(f"the probabilities of a chance move sum to {total:g}. Make them non-negative with sum 1.")


def _combine(player: str, children: dict[Hashable, Node], probabilities: Mapping[Hashable, float]) -> Node:
    if player == CHANCE:
        names = dict.fromkeys(name for child in children.values() for name in child.payoffs)
        expected = {
            name: math.fsum(probabilities[move] * child.payoffs.get(name, 0.0) for move, child in children.items())
            for name in names
        }
        return Node(expected, player, children, probabilities=probabilities)
    if any(player not in child.payoffs for child in children.values()):
        raise InputError(f"player '{player}' moves but has no payoff. Give every player a payoff at every end.")
    best = max(children, key=lambda move: children[move].payoffs[player])  # The first of equally good moves.
    return Node(children[best].payoffs, player, children, best)


def backward_induction(
    start: State, hand_over: Callable[[Any], Node | None] | None = None, *, max_nodes: int = 2_000_000
) -> Node:
    """The subgame-perfect equilibrium from `start`. Of equally good moves, a player takes the first listed.

    `hand_over` is offered each state whose moves cannot be listed, and returns that subgame solved.
    """
    solved: dict[State, Node] = {}
    opened: dict[State, tuple[dict[Hashable, State], Mapping[Hashable, float]]] = {}
    stack, size = [start], 1
    while stack:  # A loop, since games can be deeper than Python's stack.
        state = stack[-1]
        if state in solved:
            stack.pop()
        elif (player := state.player) is None:
            solved[state] = Node(dict(state.payoffs()))
        elif state in opened:
            following, probabilities = opened.pop(state)
            solved[state] = _combine(player, {move: solved[then] for move, then in following.items()}, probabilities)
        elif (moves := state.moves()) is None:
            node = hand_over(state) if hand_over else None
            if node is None:
                raise InputError(f"the moves of '{player}' cannot be listed, and no strategy takes over from there.")
            solved[state] = node
        else:
            opened[state] = following, _ = _open(state, moves, max_nodes - size, max_nodes)
            if any(then in opened for then in following.values()):
                raise InputError("the game can return to an earlier state, so it need not end. Count the turns.")
            size += len(following)
            stack.extend(reversed(following.values()))
    return solved[start]


def _open(
    state: State, moves: Iterable[Hashable], room: int, max_nodes: int
) -> tuple[dict[Hashable, State], Mapping[Hashable, float]]:
    following: dict[Hashable, State] = {}
    for move in moves:
        following[move] = state.after(move)
        if len(following) > room:
            raise InputError(f"the game tree has over {max_nodes:,} nodes. Offer fewer moves, or use a strategy.")
    if not following:
        raise InputError(f"player '{state.player}' has no move. Offer one, or end the game there.")
    if state.player != CHANCE:
        return following, {}
    if not isinstance(moves, Mapping):
        raise InputError("a chance move has no probabilities. Return a mapping from each move to its probability.")
    _check_probabilities(moves)
    return following, dict(moves)
