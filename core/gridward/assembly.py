"""Assembles a study's plugins into one model, and reads the solved model back as tables."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pyomo.environ as pyo

from gridward.agents import Defender, Targets
from gridward.compiler import compile_stages
from gridward.contracts import Commitment, Expression, Row, Setting, Table
from gridward.damage import Damage, check_threat
from gridward.errors import InputError, located
from gridward.loads import Loads
from gridward.network import Network
from gridward.operation import child, finish_operation, start_operation
from gridward.problem import Attack
from gridward.program import Vector
from gridward.registry import Registry
from gridward.study import Study, place_of


def _tidy(value: Any) -> Any:
    """A cell without solver noise, as a plain Python value."""
    value = value.item() if hasattr(value, "item") else value
    return round(value, 9) + 0.0 if isinstance(value, float) else value


def _values(expressions: Mapping[str, Expression]) -> dict[str, float]:
    return {name: _tidy(float(pyo.value(expression))) for name, expression in expressions.items()}


class Model:
    """The game between a defender and a study's attackers. `problem` is its matrices."""

    def __init__(self, study: Study, network: Network, defender: Defender, registry: Registry) -> None:
        self.network = network
        with located("load"):
            factors = study.time.factors(study.load.profile)
        loads = Loads(network, study.load.classes, study.load.shed_cost_per_mwh, factors)
        setting = Setting(
            network=network,
            periods=loads.periods,
            step_h=study.time.step_h,
            interest_rate=study.economics.interest_rate,
            seed=study.seed,
            folder=study.folder,
            make=partial(registry.make, keys=registry.keys(study.folder, network)),
        )
        self._model = model = pyo.ConcreteModel()
        plan, attack, response = (child(model, name) for name in ("plan", "attack", "response"))
        places = {name: place_of("resources", defender.resources, n) for n, name in enumerate(defender.named)}
        resources = sorted(defender.named.items())  # So that the order of plugins cannot change the answer.

        self._commitments: dict[str, Commitment] = {}
        for name, resource in resources:
            with located(places[name]):
                self._commitments[name] = resource.plan(child(plan, name), setting)
        threats = self._threats(study, setting)
        self._threat_tables = [
            (a.kind, table) for a, t in zip(study.attackers, threats, strict=True) for table in t.tables
        ]
        self.notes = [note for threat in threats for note in threat.notes]
        self._damage = Damage(attack, plan, threats, self._commitments)

        operation = start_operation(response, network, loads, setting.step_h, self._damage.available)
        parts = {}
        for name, resource in resources:
            with located(places[name]):
                parts[name] = resource.operate(child(response, name), plan.component(name), operation)
        self._response = finish_operation(response, operation, loads, parts, study.network.physics)

        self._compiled = compile_stages(
            (plan, sum(part.cost for part in self._commitments.values())),
            self._damage.variables,
            (response, sum(self._response.costs.values())),
            self._damage.attack_set,
            self._response.completions,
            self._response.tie_break,
        )
        self.problem = self._compiled.problem

    def _threats(self, study: Study, setting: Setting) -> list[Any]:
        assets = list(self.network.line)
        for name, part in self._commitments.items():
            if taken := set(assets) & set(part.assets):
                raise InputError(f"resource '{name}' declares the asset '{min(taken)}', whose name is taken.")
            assets += part.assets
        targets = Targets(units=tuple(assets[len(self.network.lines) :]))
        threats = []
        for number, attacker in enumerate(study.attackers):
            with located(place_of("attackers", study.attackers, number)):
                threats.append(attacker.threat(setting, targets))
                check_threat(threats[-1], dict.fromkeys(assets), setting.periods)
        return threats

    def report(self, plan: Vector, attack: Attack, response: Vector) -> dict[str, Any]:
        """The parts of a result that say what was played."""
        self._compiled.load(plan, self.problem.attacks.vector(attack), response)
        strikes = [self._damage.strikes[number] for number in attack]
        headings: dict[str, str] = {}

        def tables(stage: str, owned: Iterable[tuple[str, Table]]) -> dict[str, list[Row]]:
            found: dict[str, list[Row]] = {}
            for owner, table in owned:
                name = f"{table.name} ({owner})" if table.name in found else table.name
                found[name] = [{column: _tidy(cell) for column, cell in row.items()} for row in table.rows()]
                if table.brief:
                    headings[f"{stage}.{name}"] = table.title
            return found

        parts = self._commitments
        return {
            "plan": tables("plan", ((name, table) for name, part in parts.items() for table in part.tables)),
            "attack": tables("attack", self._threat_tables)
            | {
                "lines": list(dict.fromkeys(s.asset for s in strikes if s.asset in self.network.line)),
                "strikes": [{"asset": strike.asset, "period": strike.period} for strike in strikes],
            },
            "response": tables("response", self._response.tables),
            "costs": {
                "plan": _values({name: part.cost for name, part in parts.items()}),
                "response": _values(self._response.costs),
            },
            "sold": _values({name: part.sold for name, part in parts.items()}),
            "headings": headings,
        }
