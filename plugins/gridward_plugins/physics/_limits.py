"""Bounds on line flows that follow from what the buses can inject. They stand in for a guessed big-M."""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from gridward import Expression, InputError, Line, Operation, Totals


def is_constant(expression: Expression) -> bool:
    return isinstance(expression, int | float)


def usable_lines(operation: Operation, totals: Totals) -> list[Line]:
    """The lines that can be closed in some period."""
    return [
        line
        for line in operation.network.lines
        if not all(is_constant(state := totals.closed[line.id, t]) and state == 0 for t in operation.periods)
    ]


class Reach:
    """How much each bus can give and take in each period, and so how much can cross each line."""

    def __init__(self, operation: Operation, injections: Mapping[Any, Sequence[Any]], lines: Sequence[Line]) -> None:
        network, periods = operation.network, operation.periods
        ranges = np.array(
            [
                [(sum(i.upper for i in injections[bus, t]), -sum(i.lower for i in injections[bus, t])) for t in periods]
                for bus in network.bus
            ]
        ).clip(min=0)
        # No bus gives more than all can take, nor takes more than all can give. Where substations or generators
        # can do both without limit, any more would only pass from one of them to another.
        most = ranges.sum(axis=0).min(axis=1)
        most = np.where(np.isfinite(most), most, np.where(np.isfinite(ranges), ranges, 0).sum(axis=(0, 2)))
        if not np.isfinite(most).all():
            raise InputError("the network's injections are not finite. Check its loads and generators.")
        self._ranges = dict(zip(network.bus, np.minimum(ranges, most[None, :, None]), strict=True))
        self.most = most
        feeders = [self._ranges[bus.id] for bus in network.buses if not bus.substation]
        self.given, self.taken = np.minimum(sum(feeders, np.zeros((len(periods), 2))), most[:, None]).T
        self._bridges = self._across_bridges(lines)

    def _across_bridges(self, lines: Sequence[Line]) -> dict[tuple[str, str], np.ndarray]:
        """A bridge carries at most what one side can give and the other can take."""
        graph = nx.MultiGraph([(line.from_bus, line.to_bus) for line in lines])
        bridges = {frozenset(ends) for ends in nx.bridges(graph)}
        limits = {}
        for part in nx.connected_components(graph):
            root = min(part)
            below = {bus: self._ranges[bus].copy() for bus in part}
            edges = list(nx.dfs_edges(graph, root))
            for parent, bus in reversed(edges):
                below[parent] += below[bus]
            for parent, bus in edges:
                if frozenset((parent, bus)) in bridges:
                    inward, outward = np.minimum((below[root] - below[bus]).clip(min=0), below[bus][:, ::-1]).T
                    limits[parent, bus], limits[bus, parent] = inward, outward
        return limits

    def across(self, line: Line, period: int) -> tuple[float, float]:
        """The most that can flow (forward, backward), the rating included, where flows do not circulate."""
        ends = (line.from_bus, line.to_bus)
        forward, backward = (self._bridges.get(way, self.most)[period - 1] for way in (ends, ends[::-1]))
        return min(float(forward), line.rating_mw), min(float(backward), line.rating_mw)
