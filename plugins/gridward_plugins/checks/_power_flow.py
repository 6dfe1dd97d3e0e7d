"""Runs pandapower's Newton-Raphson power flow on islands."""

import copy
import math
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import networkx as nx

from gridward_plugins.checks._islands import Branch, Busbar, Island

# A switch has no impedance, which an admittance matrix cannot hold.
_LEAST_PU = 1e-6


@attrs.frozen
class Flow:
    """An island's AC state, in the order of its busbars, branches and slacks.

    `entering` is the power into each branch at its two ends; `extra_mw` is what each slack gives beyond its schedule.
    """

    voltage_pu: Sequence[float]
    entering: Sequence[tuple[complex, complex]]
    extra_mw: Sequence[float]

    @property
    def losses_mw(self) -> float:
        return math.fsum((start + end).real for start, end in self.entering)


class PowerFlow:
    """Works in per unit: every bus is at 1 kV, and every branch is a transformer whose ratio is its tap."""

    def __init__(self, base_mva: float) -> None:
        import pandapower

        self._pandapower: Any = pandapower
        self._base_mva, self._blank = base_mva, self._pandapower.create_empty_network(sn_mva=base_mva)

    def solve(self, islands: Sequence[Island]) -> list[Flow | None]:
        """None for an island that does not converge. All are tried at once, since each call has a high fixed cost."""
        if not islands:
            return []
        number = {busbar: n for n, busbar in enumerate(busbar for island in islands for busbar in island.busbars)}
        net = self._build(islands, number)
        unloaded = {busbar: pu for island in islands for busbar, pu in _unloaded_pu(island).items()}
        start = {"init_vm_pu": [unloaded[busbar] for busbar in number], "init_va_degree": "flat"}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # A diverging iteration overflows.
                self._pandapower.runpp(
                    net, trafo_model="pi", max_iteration=30, tolerance_mva=1e-7, numba=False, **start
                )
        except self._pandapower.LoadflowNotConverged:
            return [None] if len(islands) == 1 else [flow for island in islands for flow in self.solve([island])]
        voltages, supplied = net.res_bus["vm_pu"].tolist(), iter(net.res_ext_grid["p_mw"].tolist())
        powers = net.res_trafo[["p_hv_mw", "q_hv_mvar", "p_lv_mw", "q_lv_mvar"]].to_numpy().tolist()
        entering = iter((complex(*row[:2]), complex(*row[2:])) for row in powers)
        return [
            Flow(
                [voltages[number[busbar]] for busbar in island.busbars],
                [next(entering) for _ in island.branches],
                [next(supplied) for _ in island.slacks],
            )
            for island in islands
        ]

    def _build(self, islands: Sequence[Island], number: dict[Busbar, int]) -> Any:
        pandapower, net = self._pandapower, copy.deepcopy(self._blank)
        buses = pandapower.create_buses(net, len(number), vn_kv=1.0)
        pandapower.create_sgens(
            net, buses, [one.injection.real for one in number], q_mvar=[one.injection.imag for one in number]
        )
        slacks = dict.fromkeys(slack for island in islands for slack in island.slacks)
        for slack in slacks:
            pandapower.create_ext_grid(net, number[slack], vm_pu=slack.held_pu)
        if held := [busbar for busbar in number if busbar.held_pu and busbar not in slacks]:
            pandapower.create_gens(net, [number[one] for one in held], 0.0, vm_pu=[one.held_pu for one in held])
        branches = [branch for island in islands for branch in island.branches]
        impedances = [_impedance(branch) for branch in branches]
        pandapower.create_transformers_from_parameters(
            net,
            [number[branch.start] for branch in branches],
            [number[branch.end] for branch in branches],
            sn_mva=self._base_mva,
            vn_hv_kv=[branch.line.tap for branch in branches],
            vn_lv_kv=1.0,
            vkr_percent=[100 * z.real for z in impedances],
            vk_percent=[100 * math.copysign(abs(z), z.imag) for z in impedances],
            pfe_kw=0.0,
            i0_percent=0.0,
        )
        return net


def _unloaded_pu(island: Island) -> dict[Busbar, float]:
    """The voltages with no load. From a flat start, a regulator's tap across next to no impedance diverges."""
    graph = nx.DiGraph()
    for branch in island.branches:
        graph.add_edge(branch.start, branch.end, ratio=1 / branch.line.tap)
        graph.add_edge(branch.end, branch.start, ratio=branch.line.tap)
    found = {island.slacks[0]: island.slacks[0].held_pu or 1.0}
    for near, far in nx.bfs_edges(graph, island.slacks[0]):
        found[far] = far.held_pu or found[near] * graph[near][far]["ratio"]
    return found


def _impedance(branch: Branch) -> complex:
    r, x = branch.line.r_pu, branch.line.x_pu
    # pandapower works x out as sqrt(z² - r²), which rounding must not make imaginary.
    return complex(r, math.copysign(max(abs(x), _LEAST_PU, _LEAST_PU * abs(r)), x))
