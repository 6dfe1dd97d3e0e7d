"""Plays the attackers that the defender does not foresee, each followed by a new response."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

import attrs
import numpy as np
import pyomo.environ as pyo

from gridward.agents import Schedule
from gridward.assembly import Model
from gridward.contracts import Row, Table
from gridward.errors import InputError, located
from gridward.problem import Attack, Problem
from gridward.program import Clock, OutOfTime, Vector
from gridward.sequel import Aftermath, Outcome, Sequel
from gridward.strategy import Run, Strategy
from gridward.study import place_of
from gridward.verdict import Verdict, stop_note

_MOST_MOVES = 1_000_000
_GRACE_S = 60.0


def _moves(model: Model, owner: int, plan: Vector, struck: Attack, schedule: Vector) -> list[Attack]:
    """An attacker's moves against the running schedule, without the strikes that would change nothing."""
    model.load(plan, struck, schedule)
    damage, attacks = model.damage, model.problem.attacks
    station_of = {
        at: next((station for station, there in stations.items() if pyo.value(there) > 0.5), None)
        for at, stations in model.operations["response"].at_station.items()
    }
    seen = Schedule(tuple(damage.strikes[number] for number in struck), station_of)
    own = model.study.attackers[owner].moves(model.threats[owner], seen)
    if own is None:
        own = ([damage.strikes[n] for n in attack] for attack in damage.attack_set(lambda _: -1, surprise=owner))
    listed: Iterable[Attack] = (damage.numbers(owner, strikes) for strikes in itertools.islice(own, _MOST_MOVES + 1))
    gone, passing = {strike.asset for strike in seen.struck}, attacks.passing(plan)
    moves = [tuple(n for n in move if passing[n] > 0.5 and damage.strikes[n].asset not in gone) for move in listed]
    if len(moves) > _MOST_MOVES:
        raise InputError(
            f"this surprise has over {_MOST_MOVES:,} moves to try. Lower its budget, or make lines immune."
        )
    return list(dict.fromkeys(moves)) or [()]


def _tables(model: Model, name: str, sequel: Sequel) -> list[Table]:
    def attacks() -> list[Row]:
        rows = []
        for outcome in sorted(sequel.solved.values(), key=lambda one: -one.shed_mwh):
            strikes = [model.damage.strikes[number] for number in outcome.attack]
            period = min((strike.period for strike in strikes), default=None)
            hit = {"strikes": [strike.asset for strike in strikes], "period": period}
            rows.append(hit | {"not_served_mwh": outcome.shed_mwh, "cost": outcome.cost})
        return rows

    return [Table(f"{name} attacks", f"Attacks solved for {name}", attacks, brief=1 < len(sequel.solved) <= 12)]


def play_surprises(model: Model, first: Verdict, strategy: Strategy, start: Callable[[str], Run]) -> Verdict:
    """The game's end, from the verdict on its foreseen part. `start` gives the Run for a stage by its name."""
    problem, study = model.problem, model.study
    assert isinstance(problem, Problem) and isinstance(first.response, np.ndarray)
    periods = np.array([strike.period for strike in model.damage.strikes], int)
    shed_mwh, gap = (
        float(problem.shed_mwh @ first.response),
        (first.upper_bound - first.lower_bound) / max(abs(first.objective), 1e-9),
    )
    last = Outcome((), shed_mwh, first.response_cost, first.response_cost, gap, first.response)
    name = "plan and response to the foreseen attack" if first.attack else "normal operation"
    stages: list[Row] = [{"stage": name, "cost": first.objective, "not_served_mwh": shed_mwh, "gap": gap}]
    searches: list[Row] = []
    struck, status, notes, rounds = first.attack, first.status, list(first.notes), list(first.rounds)
    tables, payoffs, kinds, now = list(first.attack_tables), {}, Counter[str](), 1
    for owner in (number for number, threat in enumerate(model.threats) if threat.surprise):
        kinds[kind := study.attackers[owner].kind] += 1
        name = kind + (f"#{kinds[kind]}" if kinds[kind] > 1 else "")
        assert last.values is not None
        with located(place_of("attackers", study.attackers, owner)):
            moves = _moves(model, owner, first.plan, struck, last.values)
        if early := {move for move in moves if move and periods[list(move)].min() < now}:
            moves = [move for move in moves if move not in early] or [()]
            notes.append(f"The attacker {name} cannot strike before period {now}, when the surprise before it does.")
        sequel, run = (
            Sequel(
                Aftermath(problem, first.plan, struck, last.values, periods, model.threats[owner].noticed),
                moves,
                study.seed,
            ),
            start(f"{name} after {struck}"),  # What a checkpoint holds of a stage is only true after those strikes.
        )
        with suppress(OutOfTime):
            strategy.solve(sequel, run)
        worst = sequel.worst
        if worst is None or worst.values is None:  # Even with the time up, the stage needs one played outcome.
            late = run if run.clock.remaining_s > _GRACE_S else Run(run.backend, run.gap, Clock(_GRACE_S))
            try:
                sequel.record(worst := sequel.aftermath.respond(worst.attack if worst else moves[0], late))
            except OutOfTime:
                status, notes = "time-limit", [*notes, f"The time ran out before {name} could be played."]
                break
        struck, last, payoffs[name] = tuple(sorted(struck + worst.attack)), worst, worst.shed_mwh
        now = sequel.aftermath.begins(worst.attack) if worst.attack else now
        stages.append(
            {
                "stage": f"response to {name}",
                "cost": first.plan_cost + worst.cost,
                "not_served_mwh": worst.shed_mwh,
                "gap": worst.gap,
            }
        )
        counts = Counter(sequel.dismissed.values())
        done = {"screened": counts["screened"], "bounded": counts["bounded"], "solved": len(sequel.solved)}
        worst_case = "proved" if sequel.proved else "worst found"
        searches.append(
            {
                "attacker": name,
                "moves": len(moves),
                **done,
                "open": len(moves) - sum(done.values()),
                "worst_case": worst_case,
            }
        )
        tables += _tables(model, name, sequel)
        rounds += run.rounds
        if not sequel.proved:
            stopped = run.clock.remaining_s <= 0
            status = "time-limit" if stopped or status == "time-limit" else "heuristic"
            notes += [stop_note(run.clock)] * stopped + [f"The attack of {name} is the worst found; it is not proved."]
    notes.append("The bounds are those of the last response; the table of stages gives each stage's gap.")
    assert last.values is not None
    return attrs.evolve(
        first,
        status=status,
        attack=struck,
        response=last.values,
        response_cost=last.cost,
        lower_bound=first.plan_cost + last.bound,
        upper_bound=first.plan_cost + last.cost,
        rounds=tuple(rounds),
        notes=tuple(dict.fromkeys(notes)),
        attack_tables=(Table("stages", "Stages", lambda: stages), Table("search", "Search", lambda: searches), *tables),
        payoffs=payoffs,
    )
