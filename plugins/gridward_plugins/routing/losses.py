"""The losses of many outages as functions of the stored energy, and their convex relaxation over a box."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from gridward.solving import AttackSet, Program


class Losses:
    """Each outage loses the least, over its profiles, of c + sum of max(v - gain @ energy, 0).

    An outage without a profile loses without end.
    """

    def __init__(self, outages: Sequence[tuple[np.ndarray, np.ndarray]], sites: int) -> None:
        """Takes the profiles and the gain of each outage."""
        counts = [max(profiles.shape[1], 1) for profiles, _ in outages]
        width = max(len(gain) for _, gain in outages)
        self._first = np.cumsum([0, *counts[:-1]])
        self._owner = np.repeat(np.arange(len(outages)), counts)
        self._gain = np.zeros((len(outages), width, sites))
        table = np.zeros((sum(counts), 1 + width))
        table[:, 0] = np.inf
        for number, (first, (profiles, gain)) in enumerate(zip(self._first, outages, strict=True)):
            table[first : first + profiles.shape[1], : len(profiles)] = profiles.T
            self._gain[number, : len(gain)] = gain
        self._constant, self._varying = table[:, 0], table[:, 1:]
        self.endless = bool(np.isinf(self._constant).any())

    def enough(self) -> np.ndarray:
        """For each site, the energy beyond which more is of no use."""
        most = np.maximum.reduceat(self._varying, self._first)[:, :, None]
        needed = np.divide(most, self._gain, out=np.zeros(self._gain.shape), where=self._gain > 0)
        enough: np.ndarray = needed.max(axis=(0, 1), initial=0)
        return enough

    def _by_profile(self, energy: np.ndarray) -> np.ndarray:
        worth = (self._gain @ energy)[self._owner]
        losses: np.ndarray = self._constant + np.maximum(self._varying - worth, 0).sum(axis=1)
        return losses

    def at(self, energy: np.ndarray) -> np.ndarray:
        """Each outage's loss under its best routes."""
        return np.minimum.reduceat(self._by_profile(energy), self._first)

    def relaxation(
        self, plan: Program, stored: tuple[np.ndarray, np.ndarray], box: np.ndarray, attacks: AttackSet
    ) -> tuple[Program, np.ndarray]:
        """The plan's cost plus the risk, with each site's energy within the box, and how much is at stake by site.

        Its columns are the plan's, the energies, a binary choice of routes where an outage has several, and each
        island's loss. It is exact with the choices whole. With them relaxed, the error shrinks with the box.
        """
        count, sites = len(self._first), box.shape[1]
        low, high = self._gain @ box[0], self._gain @ box[1]
        # Within the box, max(v - g, 0) = max(v - high, 0) + max(clip(v) - g, 0).
        varying = np.clip(self._varying, low[self._owner], high[self._owner])
        constant = self._constant + np.maximum(self._varying - varying, 0).sum(axis=1)
        leader = np.lexsort((self._by_profile(box.mean(axis=0)), self._owner))[self._first][self._owner]
        lead = constant - constant[leader] - np.maximum(varying[leader] - varying, 0).sum(axis=1)
        kept = (lead < -1e-10 * constant) | (leader == np.arange(len(leader)))
        varying, constant, owner = varying[kept], constant[kept], self._owner[kept]
        first = np.searchsorted(owner, np.arange(count))
        several = np.bincount(owner) > 1
        least, most = np.minimum.reduceat(varying, first), np.maximum.reduceat(varying, first)
        straight = least >= high
        bent = ~straight & (most > low)

        choices, terms = np.flatnonzero(several[owner]), np.nonzero(bent)
        sizes = [plan.size, sites, len(choices), len(terms[0])]
        _, energy, choice, loss = (
            end - size + np.arange(size) for size, end in zip(sizes, np.cumsum(sizes), strict=True)
        )
        rows = _Rows()
        own = plan.matrix.tocoo()
        rows.add(plan.row_lower, plan.row_upper, (own.row, own.col, own.data))
        # Energy never does harm, so the energy that counts may be less than what is stored.
        rows.add(
            -stored[1],
            np.inf,
            (np.arange(sites)[:, None], np.arange(plan.size), stored[0]),
            (np.arange(sites), energy, -1.0),
        )
        rows.add(np.ones(several.sum()), 1.0, ((np.cumsum(several) - 1)[owner[choices]], choice, 1.0))
        term_of = (np.cumsum(bent).reshape(bent.shape) - 1)[owner[choices]]
        rows.add(
            least[bent],
            np.inf,
            (np.arange(len(loss)), loss, 1.0),
            (np.arange(len(loss))[:, None], energy, self._gain[bent]),
            (term_of, choice[:, None], (least[owner] - varying)[choices] * bent[owner[choices]]),
        )
        base = np.minimum.reduceat(constant, first)
        outage, column, value = _entries(
            (np.arange(count)[:, None], energy, -(self._gain * straight[:, :, None]).sum(axis=1)),
            (owner[choices], choice, (constant - base[owner])[choices]),
            (terms[0], loss, 1.0),
        )
        base = base + (high * straight).sum(axis=1)

        cost, offset = np.concatenate([plan.cost, np.zeros(sum(sizes[1:]))]), plan.offset
        if attacks.scenarios and not attacks.cvar:
            cost += np.bincount(column, attacks.probabilities[outage] * value, len(cost))
            offset += float(attacks.probabilities @ base)
        else:
            # The worst loss is the least level above all. CVaR lets each exceed it, at a price (Rockafellar-Uryasev).
            excess = attacks.probabilities / (1 - attacks.cvar)
            above = np.arange(len(excess))
            level = (np.arange(count), len(cost), 1.0)
            rows.add(base, np.inf, (outage, column, -value), level, (above, len(cost) + 1 + above, 1.0))
            cost = np.concatenate([cost, [1.0], excess])
        rest = len(cost) - sum(sizes[:3])
        program = Program(
            cost,
            np.concatenate([plan.lower, box[0], np.zeros(len(choice) + rest)]),
            np.concatenate([plan.upper, box[1], np.ones(len(choice)), np.full(rest, np.inf)]),
            np.concatenate([plan.integer, np.zeros(sites), np.ones(len(choice)), np.zeros(rest)]),
            *rows.finished(len(cost)),
            offset,
        )
        at_stake = (self._gain[several] * bent[several, :, None]).sum(axis=(0, 1)) * (box[1] - box[0])
        return program, at_stake


def _entries(*blocks: tuple[object, object, object]) -> list[np.ndarray]:
    """The non-zero rows, columns and values of some blocks, each of three arrays that broadcast together."""
    spread = [np.broadcast_arrays(*map(np.asarray, block)) for block in blocks]
    rows, columns, values = (np.concatenate([block[n].ravel() for block in spread]) for n in range(3))
    return [array[values != 0] for array in (rows, columns, values)]


class _Rows:
    """Gathers rows as plain arrays, since stacking sparse matrices would take longer than solving them."""

    def __init__(self) -> None:
        self._parts: list[list[np.ndarray]] = []
        self._count = 0

    def add(self, lower: np.ndarray, upper: np.ndarray | float, *blocks: tuple[object, object, object]) -> None:
        rows, columns, values = _entries(*blocks)
        self._parts.append([rows + self._count, columns, values, lower, np.broadcast_to(upper, len(lower))])
        self._count += len(lower)

    def finished(self, width: int) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        rows, columns, values, lower, upper = map(np.concatenate, zip(*self._parts, strict=True))
        return sp.csr_array((values, (rows, columns)), (self._count, width)), lower, upper
