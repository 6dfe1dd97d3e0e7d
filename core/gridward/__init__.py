"""Power-grid resilience games: what it takes to compose and solve them, and to write resources and attackers.

`gridward.solving` is for strategies and backends, `gridward.reading` for readers, and `gridward.testing` for tests.
Every other module is private. Names load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridward.agents import Attacker, Defender, Provider, Scenario, Schedule, Strike, Targets, Tariff, Threat
    from gridward.contracts import (
        Block,
        Commitment,
        Completion,
        Contribution,
        Expression,
        Operation,
        Physics,
        Resource,
        Setting,
        Support,
        Table,
        Totals,
    )
    from gridward.drawing import layout
    from gridward.efg import read_efg
    from gridward.efg_writer import write_efg
    from gridward.errors import GridwardError, InputError, SolveError, abridge, located, suggest
    from gridward.hookspecs import hookimpl
    from gridward.keys import key
    from gridward.network import Bus, BusId, Generator, Line, LineId, Network
    from gridward.play import solve
    from gridward.registry import Registry
    from gridward.report import write_report
    from gridward.result import Result, load_result
    from gridward.simulation import Simulation, simulate
    from gridward.study import Economics, Grid, Keep, Load, LoadClass, Preparation, Solving, Study, Time
    from gridward.studyfile import load_study
    from gridward.sweeps import Sweep, sweep
    from gridward.tree import CHANCE, Game, Node, Stage, State, backward_induction

__all__ = [
    "CHANCE",
    "Attacker",
    "Block",
    "Bus",
    "BusId",
    "Commitment",
    "Completion",
    "Contribution",
    "Defender",
    "Economics",
    "Expression",
    "Game",
    "Generator",
    "Grid",
    "GridwardError",
    "InputError",
    "Keep",
    "Line",
    "LineId",
    "Load",
    "LoadClass",
    "Network",
    "Node",
    "Operation",
    "Physics",
    "Preparation",
    "Provider",
    "Registry",
    "Resource",
    "Result",
    "Scenario",
    "Schedule",
    "Setting",
    "Simulation",
    "SolveError",
    "Solving",
    "Stage",
    "State",
    "Strike",
    "Study",
    "Support",
    "Sweep",
    "Table",
    "Targets",
    "Tariff",
    "Threat",
    "Time",
    "Totals",
    "abridge",
    "backward_induction",
    "hookimpl",
    "key",
    "layout",
    "load_result",
    "load_study",
    "located",
    "read_efg",
    "simulate",
    "solve",
    "suggest",
    "sweep",
    "write_efg",
    "write_report",
]

_NAMES_IN = {
    "agents": "Attacker Defender Provider Scenario Schedule Strike Targets Tariff Threat",
    "contracts": "Block Commitment Completion Contribution Expression Operation "
    "Physics Resource Setting Support Table Totals",
    "drawing": "layout",
    "efg": "read_efg",
    "efg_writer": "write_efg",
    "errors": "GridwardError InputError SolveError abridge located suggest",
    "hookspecs": "hookimpl",
    "keys": "key",
    "network": "Bus BusId Generator Line LineId Network",
    "play": "solve",
    "registry": "Registry",
    "report": "write_report",
    "result": "Result load_result",
    "simulation": "Simulation simulate",
    "study": "Economics Grid Keep Load LoadClass Preparation Solving Study Time",
    "studyfile": "load_study",
    "sweeps": "Sweep sweep",
    "tree": "CHANCE Game Node Stage State backward_induction",
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name in names.split():
            globals()[name] = found = getattr(import_module(f"gridward.{module}"), name)
            return found
    raise AttributeError(f"module 'gridward' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
