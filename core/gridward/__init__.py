"""Power-grid resilience games. Names load on first use, so that the command starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridward.agents import Attacker, Defender, Provider, Scenario, Schedule, Strike, Targets, Tariff, Threat
    from gridward.cells import decode
    from gridward.compiler import compile_problem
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
    from gridward.coordinates import with_coordinates, with_listed_coordinates
    from gridward.drawing import layout
    from gridward.efg import read_efg
    from gridward.efg_writer import write_efg
    from gridward.errors import GridwardError, InputError, SolveError, abridge, located, suggest
    from gridward.files import read_bytes, read_text
    from gridward.hookspecs import hookimpl
    from gridward.keys import key
    from gridward.network import Bus, BusId, Generator, Line, LineId, Network
    from gridward.play import solve
    from gridward.problem import Attack, AttackSet, Problem
    from gridward.program import Backend, Clock, Program, Solution, Solver
    from gridward.recourse import Procedure, Recourse, Reply, Situation
    from gridward.registry import Registry
    from gridward.report import write_report
    from gridward.responder import Responder, Response
    from gridward.result import Result, load_result
    from gridward.sequel import Aftermath, Outcome, Sequel
    from gridward.simulation import Simulation, simulate
    from gridward.strategy import Candidate, Run, Strategy
    from gridward.study import Economics, Grid, Keep, Load, LoadClass, Preparation, Solving, Study, Time
    from gridward.studyfile import load_study
    from gridward.sweeps import Sweep, sweep
    from gridward.tables import Column, Heading, Sheet, read_sheets
    from gridward.tree import CHANCE, Game, Node, Stage, State, backward_induction
    from gridward.verdict import solve_problem
    from gridward.workers import Workers

__all__ = [
    "CHANCE",
    "Aftermath",
    "Attack",
    "AttackSet",
    "Attacker",
    "Backend",
    "Block",
    "Bus",
    "BusId",
    "Candidate",
    "Clock",
    "Column",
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
    "Heading",
    "InputError",
    "Keep",
    "Line",
    "LineId",
    "Load",
    "LoadClass",
    "Network",
    "Node",
    "Operation",
    "Outcome",
    "Physics",
    "Preparation",
    "Problem",
    "Procedure",
    "Program",
    "Provider",
    "Recourse",
    "Registry",
    "Reply",
    "Resource",
    "Responder",
    "Response",
    "Result",
    "Run",
    "Scenario",
    "Schedule",
    "Sequel",
    "Setting",
    "Sheet",
    "Simulation",
    "Situation",
    "Solution",
    "SolveError",
    "Solver",
    "Solving",
    "Stage",
    "State",
    "Strategy",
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
    "Workers",
    "abridge",
    "backward_induction",
    "compile_problem",
    "decode",
    "hookimpl",
    "key",
    "layout",
    "load_result",
    "load_study",
    "located",
    "read_bytes",
    "read_efg",
    "read_sheets",
    "read_text",
    "simulate",
    "solve",
    "solve_problem",
    "suggest",
    "sweep",
    "with_coordinates",
    "with_listed_coordinates",
    "write_efg",
    "write_report",
]

# Lightest first: a name comes from the first of these modules that has it.
_MODULES = (
    "errors files network hookspecs keys cells tables coordinates registry study studyfile result tree "
    "efg efg_writer contracts agents program problem workers recourse strategy responder sequel verdict "
    "compiler play sweeps simulation drawing report "
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES.split():
            if (found := vars(import_module(f"gridward.{module}")).get(name)) is not None:
                globals()[name] = found
                return found
    raise AttributeError(f"module 'gridward' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
