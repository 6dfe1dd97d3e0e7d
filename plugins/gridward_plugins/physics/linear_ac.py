"""Linearised AC power flow: Yao et al. 2023, equations (4) to (6) and (27), with the loss cost of (1)."""

import math
from types import SimpleNamespace
from typing import Any

import attrs
import networkx as nx
import pyomo.environ as pyo

from gridward import Block, Contribution, Operation, Table, Totals, key
from gridward_plugins.physics._limits import usable_lines
from gridward_plugins.physics.lindistflow import LinDistFlow, hold_drop


@attrs.frozen
class LinearAC(LinDistFlow):
    """LinDistFlow with angles, so that meshes divide their flows: angle_from - angle_to = x p - r q.

    With the voltage drop, that is the paper's p = G dV - B dθ and q = -B dV - G dθ solved for dV and dθ.
    """

    kind = "linear-ac"
    angle_limit_deg: float = key("The greatest angle of any bus from the substations'.", 30.0, positive=True)
    loss_cost_per_mwh: float = key("A cost on each line's |p|, which stands for its losses.", 0.0)

    def _with_circulation(self, operation: Operation, totals: Totals) -> Totals:
        """Flows are bounded by what buses can inject, but round a loop P drives Q and Q drives P.

        There only the limits on voltages and angles bound a flow, so a few buses' ranges are widened to that.
        """
        network = operation.network
        node = {bus.id: "" if bus.substation else bus.id for bus in network.buses}
        lines = [] if totals.feeds else usable_lines(operation, totals)
        ends = [(node[line.from_bus], node[line.to_bus]) for line in lines]
        bridges = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(ends))}
        looped = [
            (math.hypot(line.r_pu, line.x_pu), line.from_bus, line.to_bus)
            for line, (a, b) in zip(lines, ends, strict=True)
            if a != b and frozenset((a, b)) not in bridges and (line.r_pu or line.x_pu)
        ]
        if not looped:
            return totals
        impedance, *stiffest = min(looped)
        limits = [1.0, *(limit for bus in network.buses for limit in bus.voltage_pu)]
        most = network.base_mva * math.hypot(max(limits) - min(limits), math.radians(2 * self.angle_limit_deg))
        roots = {bus.id for bus in network.buses if bus.substation} | set(stiffest)
        room = SimpleNamespace(value=0, lower=-most / impedance, upper=most / impedance)
        widened: dict[str, Any] = {
            name: {at: [*parts, *[room] * (at[0] in roots)] for at, parts in getattr(totals, name).items()}
            for name in ("injection_mw", "injection_mvar")
        }
        return attrs.evolve(totals, **widened)

    def build(self, block: Block, operation: Operation, totals: Totals) -> Contribution:
        flows = super().build(block, operation, self._with_circulation(operation, totals))
        network, most = operation.network, math.radians(self.angle_limit_deg)
        block.angle = angle = pyo.Var(
            list(network.bus),
            operation.periods,
            bounds=lambda _, bus, t: (0, 0) if network.bus[bus].substation else (-most, most),
        )
        block.carried_mw = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
        block.angle_drop, block.carrying = pyo.ConstraintList(), pyo.ConstraintList()
        for line in usable_lines(operation, totals):
            for t in operation.periods:
                p, q = operation.flow_mw[line.id, t], operation.flow_mvar[line.id, t]
                drop = (line.x_pu * p - line.r_pu * q) / network.base_mva
                hold_drop(
                    block.angle_drop, angle[line.from_bus, t], angle[line.to_bus, t], drop, totals.closed[line.id, t]
                )
                for signed in (p, -p) if self.loss_cost_per_mwh else ():
                    block.carrying.add(block.carried_mw[line.id, t] >= signed)

        def rows() -> list[dict[str, Any]]:
            return [{"bus": bus, "period": t, "angle_deg": math.degrees(a.value)} for (bus, t), a in angle.items()]

        return Contribution(
            even_handed=True,
            cost=self.loss_cost_per_mwh * operation.step_h * sum(block.carried_mw.values()),
            tables=[*flows.tables, Table("angles", "Angles", rows, brief=False)],
        )
