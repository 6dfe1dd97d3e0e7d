"""The three greedy rules of Chen et al. 2022, section 3.2."""

import math
from typing import Literal

from gridward_plugins.routing.repairs import Repairs, Routes

Rule = Literal["distance", "effect", "efficiency"]
RULES: tuple[Rule, ...] = ("efficiency", "effect", "distance")


def greedy(repairs: Repairs, crews: int, rule: Rule) -> Routes:
    """The crew that is free first takes the best fault by the rule, and of equally good ones the nearest.

    A fault's effect is the hourly cost of the load that it links to a substation, once the repairs under way end.
    """
    travel_h, repair_h = repairs.travel_h.tolist(), repairs.repair_h.tolist()
    cost, group = repairs.cost_per_h.tolist(), list(range(len(repairs.cost_per_h)))
    left = [fault for fault, (a, b) in enumerate(repairs.ends) if a != b]
    routes: list[list[int]] = [[] for _ in range(crews)]
    free_h = [0.0] * crews

    def groups(fault: int) -> list[int]:
        return sorted(group[part] for part in repairs.ends[fault])

    def rank(fault: int, trip_h: float) -> tuple[float, float, int]:
        low, high = groups(fault)
        effect = cost[high] if rule != "distance" and low == 0 < high else 0.0
        return -effect / (trip_h + repair_h[fault] if rule == "efficiency" else 1), trip_h, fault

    while left and min(free_h, default=math.inf) < math.inf:
        crew = free_h.index(min(free_h))
        trips = travel_h[routes[crew][-1] if routes[crew] else repairs.size]
        if not (ranked := [rank(fault, trips[fault]) for fault in left if trips[fault] < math.inf]):
            free_h[crew] = math.inf
            continue
        _, trip_h, fault = min(ranked)
        left.remove(fault)
        routes[crew].append(fault)
        free_h[crew] += trip_h + repair_h[fault]
        low, high = groups(fault)
        if low != high:
            cost[low] += cost[high]
            group[:] = [low if one == high else one for one in group]
    return tuple(tuple(route) for route in routes if route)
