"""Islands and the switching that merges them: Chen et al. 2022, sections 2.3, 3.1 and 3.3."""

from collections.abc import Collection, Iterable

import networkx as nx
import numpy as np

from gridward import Line, Network


class Topology:
    """The lines that can carry power: those that are closed, and the ties that have a switch."""

    def __init__(self, network: Network, switchable: Collection[str]) -> None:
        self.network = network
        self.number = {bus.id: n for n, bus in enumerate(network.buses)}
        self.ends = {
            line.id: (self.number[line.from_bus], self.number[line.to_bus])
            for line in network.lines
            if line.closed or line.id in switchable
        }
        self._substations = [n for n, bus in enumerate(network.buses) if bus.substation]
        self._neighbours: list[list[tuple[int, str]]] = [[] for _ in network.buses]
        for name, (a, b) in self.ends.items():
            self._neighbours[a].append((b, name))
            self._neighbours[b].append((a, name))

    def parts(self, lost: Collection[str]) -> np.ndarray:
        """Each bus's part once the ties are closed: 0 where a substation supplies it, and from 1 on an island."""
        part = [-1] * len(self.number)

        def spread(reached: list[int], label: int) -> None:
            for bus in reached:
                part[bus] = label
            for bus in reached:
                for other, line in self._neighbours[bus]:
                    if part[other] < 0 and line not in lost:
                        part[other] = label
                        reached.append(other)

        spread(list(self._substations), 0)
        count = 0
        for bus in range(len(part)):
            if part[bus] < 0:
                spread([bus], count := count + 1)
        return np.array(part)

    def switching(self, lost: Collection[str]) -> list[str]:
        """The ties to close: first those that bring supply, by the fewest lines; then those that merge islands."""
        sound = [line for line in self.network.lines if line.id in self.ends and line.id not in lost]
        ties, closed = [line for line in sound if not line.closed], []
        graph = nx.Graph([self.ends[line.id] for line in sound if line.closed])
        graph.add_nodes_from(range(-1, len(self.number)))
        graph.add_edges_from((-1, bus) for bus in self._substations)

        def close(tie: Line) -> None:
            graph.add_edge(*self.ends[tie.id])
            closed.append(tie.id)

        while True:
            depth = nx.single_source_shortest_path_length(graph, -1)
            supplied = {tie: [depth[bus] for bus in self.ends[tie.id] if bus in depth] for tie in ties}
            if not (feeding := [tie for tie in ties if len(supplied[tie]) == 1]):
                break
            close(min(feeding, key=supplied.__getitem__))
        for tie in ties:
            if not nx.has_path(graph, *self.ends[tie.id]):
                close(tie)
        return closed

    def buses(self, numbers: Iterable[int]) -> list[str]:
        return [self.network.buses[n].id for n in numbers]
