"""Searches over the order of the faults: local search, and the particle swarm of Chen et al. 2022, section 3.2.

An order becomes routes by giving each fault in turn to the crew that can finish it first.
"""

import numpy as np

from gridward.solving import Clock
from gridward_plugins.routing.repairs import Book, Routes, losses_of, routes_of

_MOST_MOVES = 1500
# The constriction coefficients of Clerc and Kennedy, as is usual.
_INERTIA, _PULL = 0.7298, 1.49618


def _schedules(book: Book, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each fault's crew and end, for the order in each row."""
    repairs, each = book.repairs, np.arange(len(orders))
    free_h, place = np.zeros((book.crews, len(orders))), np.full((book.crews, len(orders)), repairs.size)
    crew_of, end_h = np.zeros(orders.T.shape, int), np.zeros(orders.T.shape)
    for fault in orders.T:
        arrival = free_h + repairs.travel_h[place, fault]
        crew_of[fault, each] = crew = arrival.argmin(axis=0)
        end_h[fault, each] = end = arrival[crew, each] + repairs.repair_h[fault]
        went = np.isfinite(end)
        free_h[crew[went], each[went]], place[crew[went], each[went]] = end[went], fault[went]
    return crew_of, end_h


def _losses(book: Book, orders: np.ndarray, worth: np.ndarray) -> np.ndarray:
    return losses_of(book.repairs.profiles_at(_schedules(book, orders)[1]), worth)


def _routes(book: Book, order: np.ndarray) -> Routes:
    crew, end_h = _schedules(book, order[None])
    return routes_of(crew[:, 0], end_h[:, 0])


def _moves(size: int, random: np.random.Generator) -> np.ndarray:
    """Rearrangements that move one fault or swap two: all of them, or a sample where they are many."""
    start, goal = np.nonzero(~np.eye(size, dtype=bool))
    if len(start) > _MOST_MOVES:
        start, goal = random.integers(size, size=(2, _MOST_MOVES))
    each, places = np.arange(len(start)), np.tile(np.arange(size, dtype=float), (len(start), 1))
    moved, swapped = places.copy(), places.astype(int)
    moved[each, start] = goal + np.sign(goal - start) / 2
    swapped[each, start], swapped[each, goal] = goal, start
    return np.vstack([moved.argsort(axis=1), swapped[start < goal]])


def local_search(book: Book, worth: np.ndarray, clock: Clock) -> bool:
    """Take the best move from the best known routes until none helps. Says whether the book gained."""
    repairs, random = book.repairs, np.random.default_rng(0)
    order = np.argsort(repairs.end_h(book.best(worth)) - repairs.repair_h, kind="stable")
    loss = _losses(book, order[None], worth)[0]
    while clock.remaining_s > 0 and repairs.size > 1:
        orders = order[_moves(repairs.size, random)]
        losses = _losses(book, orders, worth)
        if not losses.min() < loss * (1 - 1e-9):
            break
        order, loss = orders[losses.argmin()], losses.min()
    return book.add([_routes(book, order)])


def swarm(book: Book, worth: np.ndarray, particles: int, flights: int, seed: int, clock: Clock) -> bool:
    """Each particle holds a priority for every fault. Says whether the book gained."""
    random = np.random.default_rng(seed)
    position = random.random((particles, book.repairs.size))
    speed = random.uniform(-0.5, 0.5, position.shape)
    own_best, own_loss = position.copy(), _losses(book, position.argsort(axis=1), worth)
    for _ in range(flights):
        if clock.remaining_s <= 0:
            break
        own, shared = _PULL * random.random((2, *position.shape))
        speed = _INERTIA * speed + own * (own_best - position) + shared * (own_best[own_loss.argmin()] - position)
        position = position + speed
        losses = _losses(book, position.argsort(axis=1), worth)
        better = losses < own_loss
        own_best[better], own_loss[better] = position[better], losses[better]
    return book.add([_routes(book, own_best[own_loss.argmin()].argsort())])
