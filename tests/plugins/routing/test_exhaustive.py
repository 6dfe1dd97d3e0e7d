"""The routing strategies against a plain program that tries every route, attack and plan on a grid of energies."""

import itertools
import math
import random
from functools import cache

import networkx as nx
import numpy as np
import pytest

import gridward as gw
from gridward_plugins.routing import exact, search
from support import lose, n_k, near, solve

HEURISTICS = ["greedy-distance", "greedy-effect", "greedy-efficiency", "greedy-best", "particle-swarm"]
LOCAL_SEARCH = {"kind": "auto-routing", "max_islands": 0}


class World:
    """A random feeder with ties, and its losses by brute force. Trips are equal, or arbitrary, or partly impossible."""

    def __init__(self, seed, buses=6):
        self.random = draw = random.Random(seed)
        nodes = [gw.Bus(str(n), draw.choice([0.1, 0.3, 0.5, 0.5, 0.0]), substation=n == 1) for n in range(1, buses + 1)]
        lines = [gw.Line(str(draw.randint(max(n - 3, 1), n - 1)), str(n)) for n in range(2, buses + 1)]
        lines += [gw.Line(*map(str, draw.sample(range(1, buses + 1), 2)), closed=False) for _ in range(2)]
        self.network = gw.Network(nodes, lines, [gw.Generator("1")])
        self.lines, self.switching = list(self.network.line), draw.random() < 0.7
        self.price = {bus.id: draw.choice([1000, 1000, 3000, 9000]) for bus in nodes}
        self.sites = draw.sample([bus.id for bus in nodes[1:]], 2)
        self.repair_h = {line: draw.choice([0.25, 1, 2, 4.5]) for line in self.lines}
        trips = [[0.75], [0, 0.5, 1, 3, 6], [0.5, 1, 2, math.inf]][seed % 3]
        self.travel_h = {
            frozenset(pair): draw.choice(trips) for pair in itertools.combinations(["depot", *self.lines], 2)
        }
        self.outcomes = cache(self._outcomes)

    def _outcomes(self, lost, crews):
        """The islands, and their times of restoration under every set of routes, full or not."""
        usable = [line for line in self.network.lines if line.closed or self.switching]
        graph = nx.Graph([(line.from_bus, line.to_bus) for line in usable if line.id not in lost])
        graph.add_nodes_from(self.network.bus)
        parts = sorted(nx.connected_components(graph), key=lambda part: "1" not in part)
        part_of = {bus: n for n, part in enumerate(parts) for bus in part}
        links = nx.MultiGraph([(part_of[line.from_bus], part_of[line.to_bus], line.id, {}) for line in usable])
        islands = [n for n, part in enumerate(parts) if n and any(self.network.bus[bus].load_mw for bus in part)]
        paths = [[[edge[2] for edge in path] for path in nx.all_simple_edge_paths(links, 0, n)] for n in islands]
        found = set()
        for order in itertools.permutations([*lost, *[None] * (crews - 1)]):
            now, place, end = 0, "depot", {}
            for line in order:
                if line is None:
                    now, place = 0, "depot"
                else:
                    end[line] = now = now + self.travel_h[frozenset((place, line))] + self.repair_h[line]
                    place = line
            found.add(tuple(min(max(end[line] for line in path) for path in ways) for ways in paths))
        return [parts[n] for n in islands], np.array(list(found)).reshape(len(found), len(islands))

    def loss(self, lost, crews, energy):
        islands, times = self.outcomes(frozenset(lost), crews)
        mw = [{bus: self.network.bus[bus].load_mw for bus in island} for island in islands]
        lasts_h = [sum(energy.get(bus, 0) for bus in load) / sum(load.values()) for load in mw]
        cost_per_h = [sum(self.price[bus] * load[bus] for bus in load) for load in mw]
        return (np.maximum(times - lasts_h, 0) @ cost_per_h).min()

    def solve(self, attacker, crews, *resources, strategy="exact-routing", **sections):
        table = {}
        for pair, hours in self.travel_h.items():
            if hours < math.inf:
                table.setdefault(min(pair), {})[max(pair)] = hours
        crews = {"kind": "crews", "travel_h": table, "repair_h": 1, "line_repair_h": self.repair_h, **crews}
        classes = [{"name": bus, "buses": [bus], "shed_cost_per_mwh": price} for bus, price in self.price.items()]
        strategy = ({"kind": strategy} if isinstance(strategy, str) else strategy) | {"marginal_revenue": False}
        return solve(
            self.network,
            [crews, *resources, *[{"kind": "reconfiguration"}] * self.switching],
            [attacker],
            {"physics": "connectivity"},
            load={"class": classes},
            solver={"strategy": strategy},
            **sections,
        )

    def replay(self, result):
        """Check that the reported repairs can be made as reported, each at most once."""
        repairs = result.response["repairs"]
        assert len({row["site"] for row in repairs}) == len(repairs)
        assert {row["site"] for row in repairs} <= set(result.attack["lines"])
        for crew, visits in itertools.groupby(repairs, lambda row: row["crew"]):
            assert crew <= result.plan["crews"][0]["crews"]
            now, place = 0, "depot"
            for row in visits:
                assert row["start_h"] == near(now + self.travel_h[frozenset((place, row["site"]))])
                assert row["end_h"] == near(row["start_h"] + self.repair_h[row["site"]])
                now, place = row["end_h"], row["site"]


def stored(energy):
    return {"kind": "reserve-energy", "mwh": energy}


@pytest.mark.parametrize("seed", range(36))
def test_exact_routes_equal_brute_force_and_no_heuristic_beats_them(seed, monkeypatch):
    monkeypatch.setattr(exact, "_BATCH", 40)
    world = World(seed, buses=7)
    lost, crews = world.random.sample(world.lines, 5), world.random.randint(1, 3)
    energy = {bus: world.random.choice([0, 0.4, 1.5]) for bus in world.sites}
    game = lose(*lost), {"count": crews}, stored(energy)
    if (least := world.loss(lost, crews, energy)) == math.inf:
        with pytest.raises(gw.InputError, match="dark for ever"):
            world.solve(*game)
        return
    result = world.solve(*game)
    assert (result.status, result.objective) == ("optimal", near(least))
    world.replay(result)
    cut_short = {"kind": "auto-routing", "max_schedules": 10}
    for strategy in (HEURISTICS[seed % 5], [LOCAL_SEARCH, cut_short][seed % 2]):
        result = world.solve(*game, strategy=strategy)
        assert result.lower_bound - 1e-4 <= least <= result.objective + 1e-4
        assert result.status == "heuristic" or result.objective == near(least)
        world.replay(result)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_another_crew_or_more_energy_never_raises_the_loss(seed):
    world = World(seed, buses=11)
    attacker = lose(*world.random.sample(world.lines, 8))
    losses = np.array(
        [
            [world.solve(attacker, {"count": n}, stored(dict.fromkeys(world.sites, mwh))).objective for mwh in (0, 1)]
            for n in (1, 2, 3)
        ]
    )
    assert (np.diff(losses, axis=0) <= 1e-4).all() and (np.diff(losses, axis=1) <= 1e-4).all()
    assert losses[-1, -1] < losses[0, 0]


def opponent(world, kind):
    """An attacker's table, its attacks, and its risk as a function of their losses."""
    if kind == "worst":
        lines = world.random.sample(world.lines, 5)
        attacks = [attack for size in range(4) for attack in itertools.combinations(lines, size)]
        return n_k(3, immune=[line for line in world.lines if line not in lines]), attacks, max
    attacks = [world.random.sample(world.lines, world.random.randint(2, 4)) for _ in range(5)]
    table = {"kind": "scenarios", "scenario": [{"probability": 0.2, "lines": attack} for attack in attacks]}
    if kind == "mean":
        return table, attacks, np.mean
    return table | {"cvar": 0.6}, attacks, lambda losses: np.mean(sorted(losses)[-2:])


@pytest.mark.parametrize("kind", ["mean", "cvar", "worst"])
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7, 9, 10])
def test_no_plan_beats_the_one_that_is_proved(seed, kind, monkeypatch):
    monkeypatch.setattr(search, "_FEW_CHOICES", 0 if seed % 2 else 12)
    world = World(seed)
    attacker, attacks, risk = opponent(world, kind)
    shields = world.random.sample(world.lines, 3) if seed > 3 else []
    resources = [
        {"kind": "reserve-energy", "candidates": world.sites, "cost_per_mwh": 900, "max_mwh": 3},
        {"kind": "hardening", "candidates": shields, "max_lines": 2, "cost_per_line": 800, "life_years": 1},
    ]

    def cost(crews, hardened, energy):
        losses = [world.loss(set(attack) - set(hardened), crews, energy) for attack in attacks]
        return 700 * crews + 800 * len(hardened) + 900 * sum(energy.values()) + risk(losses)

    def played(strategy):
        crews = {"count_options": [1, 2], "cost_per_crew": 700}
        result = world.solve(attacker, crews, *resources, strategy=strategy, economics={"interest_rate": 0})
        energy = {row["bus"]: row["energy_mwh"] for row in result.plan["reserve_energy"]}
        world.replay(result)
        return result, cost(result.plan["crews"][0]["crews"], [row["line"] for row in result.plan["hardening"]], energy)

    result, true_cost = played("exact-routing")
    assert (result.status, result.objective) == ("optimal", near(true_cost))
    amounts = [dict(zip(world.sites, (a / 2, b / 2), strict=True)) for a in range(7) for b in range(7 - a)]
    hardenings = [chosen for size in range(3) for chosen in itertools.combinations(shields, size)]
    others = min(itertools.starmap(cost, itertools.product([1, 2], hardenings, amounts)))
    assert result.lower_bound <= others + 1e-4

    rough, true_cost = played([*HEURISTICS, LOCAL_SEARCH][(seed + len(kind)) % 6])
    assert rough.lower_bound - 1e-4 <= result.objective
    assert result.lower_bound - 1e-4 <= true_cost <= rough.objective + 1e-4
    assert rough.objective == near(rough.upper_bound)
