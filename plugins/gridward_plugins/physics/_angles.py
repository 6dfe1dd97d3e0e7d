"""Valid bounds for a DC network whose lines may open: on flows, and on the angle across an open line."""

import math
from collections.abc import Collection, Mapping, Sequence

import networkx as nx
import numpy as np

from gridward import InputError, Line


def _blocks(lines: Sequence[Line]) -> list[list[Line]]:
    """The groups of lines that share loops. A bridge is a group of its own."""
    between: dict[frozenset[str], list[Line]] = {}
    for line in lines:
        between.setdefault(frozenset((line.from_bus, line.to_bus)), []).append(line)
    graph = nx.Graph([(line.from_bus, line.to_bus) for line in lines])
    return [
        [line for ends in edges for line in between[frozenset(ends)]] for edges in nx.biconnected_component_edges(graph)
    ]


def _amplification(block: Sequence[Line], line: Line) -> float:
    """How many times the power that crosses a block can flow in one of its lines of negative reactance.

    A flow is a loop-free one, t, plus a circulation c with sum x c c = -sum x t c. If every circulation has
    sum x c c >= m sum |x| c c with m > 0, which then holds with any lines open too, |c| <= |t| / m in that norm.
    """
    from scipy.linalg import eigh, null_space

    buses = {bus: row for row, bus in enumerate(dict.fromkeys(b for ln in block for b in (ln.from_bus, ln.to_bus)))}
    incidence = np.zeros((len(buses), len(block)))
    for column, member in enumerate(block):
        incidence[[buses[member.from_bus], buses[member.to_bus]], column] = 1, -1
    loops, x = null_space(incidence), np.array([member.x_pu * member.tap or 1e-9 for member in block])
    margin = eigh(loops.T * x @ loops, loops.T * np.abs(x) @ loops, eigvals_only=True)[0]
    if margin < 1e-4:
        raise InputError(
            f"line {line.id} has negative reactance and no rating, and a loop's reactance is not positive, so no "
            "bound on its flow holds for every outage. Give it a rating.",
            place="network.rating_mw",
        )
    return float(1 + math.sqrt(np.abs(x).sum() / abs(line.x_pu * line.tap)) / margin)


def circulation(lines: Sequence[Line]) -> dict[str, tuple[float, float]]:
    """For lines that share loops with a negative reactance: (a, b) such that |flow| <= a * all injection + b.

    Elsewhere flows run downhill and cannot circulate. Here the other lines see each negative one as an injection.
    """
    found: dict[str, tuple[float, float]] = {}
    for block in _blocks(lines) if any(line.x_pu < 0 for line in lines) else ():
        negative = [line for line in block if line.x_pu < 0]
        if negative and len(block) > 1:
            factor = 1 + sum(_amplification(block, line) for line in negative if line.rating_mw == math.inf)
            extra = sum(line.rating_mw for line in negative if line.rating_mw < math.inf)
            found |= dict.fromkeys((line.id for line in block), (factor, extra))
    return found


def _longest_path(lines: Sequence[Line], spans: Mapping[str, float]) -> float:
    """No path without a loop is longer than the heaviest spanning forest."""
    graph = nx.MultiGraph([(line.from_bus, line.to_bus, {"weight": spans[line.id]}) for line in lines])
    return float(nx.maximum_spanning_tree(graph).size("weight")) if lines else 0.0


def angle_bounds(
    lines: Sequence[Line], spans: Mapping[str, float], firm: Collection[str], splitting: Collection[str]
) -> tuple[dict[str, float], float]:
    """The greatest angle across each line that is not `firm`ly closed, and between any two busbars.

    `spans` is the greatest angle across each line while it is closed. A path of closed lines bounds the angle
    between its ends; where there is none, an island's angles can be shifted until an open line has none across it.
    """
    if splitting:  # Each split lets a path hold one more line, and leave the block.
        widest = sorted(spans[line.id] for line in lines)[-len(splitting) :]
        anywhere = _longest_path(lines, spans) + sum(widest)
        bounds = {line.id: anywhere for line in lines if line.id not in firm}
    else:
        anywhere, bounds = 0.0, {}
        for block in _blocks(lines):
            if loose := [line.id for line in block if line.id not in firm]:
                bounds |= dict.fromkeys(loose, _longest_path(block, spans) if len(block) > 1 else 0.0)
    graph = nx.MultiGraph()
    for line in lines:
        if line.id in firm and line.from_bus not in splitting and line.to_bus not in splitting:
            graph.add_edge(line.from_bus, line.to_bus, weight=spans[line.id])
    for line in lines:
        ends = line.from_bus, line.to_bus
        if line.id in bounds and all(bus in graph for bus in ends) and nx.has_path(graph, *ends):
            bounds[line.id] = min(bounds[line.id], nx.shortest_path_length(graph, *ends, weight="weight"))
    return bounds, anywhere
