"""Assembles a study's plugins into one model, and reads the solved model back as tables."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import attrs
import pyomo.environ as pyo

from gridward.agents import Defender, Targets, Threat
from gridward.compiler import Compiled, compile_stages, variables_of
from gridward.contracts import Block, Commitment, Expression, Row, Setting, Table
from gridward.damage import Damage, check_threat
from gridward.errors import InputError, located, suggest
from gridward.generation import Generation
from gridward.loads import Loads
from gridward.network import Network
from gridward.operation import Built, Conditions, child, finish_operation, start_operation
from gridward.problem import Attack, Problem
from gridward.program import Vector
from gridward.registry import Registry
from gridward.study import Study, Time, place_of

Decisions = Mapping[str, Mapping[str, float]]


def _tidy(value: Any) -> Any:
    """A cell without solver noise, as a plain Python value."""
    value = value.item() if hasattr(value, "item") else value
    return round(value, 9) + 0.0 if isinstance(value, float) else value


def _values(expressions: Mapping[str, Expression]) -> dict[str, float]:
    return {name: _tidy(float(pyo.value(expression))) for name, expression in expressions.items()}


def _conditions(study: Study, network: Network, preparation: bool) -> Conditions:
    """The loads and prices of the event or of the preparation, whose section overrides the event's."""
    own = study.preparation if preparation else None
    time: Time = own or study.time

    def given(section: str, name: str) -> tuple[str, Any]:
        value = getattr(own, name, None)
        if value is not None or (own and name == "profile"):
            return f"preparation.{name}", value
        return f"{section}.{name}", getattr(getattr(study, section), name)

    place, profile = given("load", "profile")
    with located(place):
        factors = time.spread(1.0 if profile is None else profile)
    place, tariff = given("network", "import_cost_per_mwh")
    with located(place):
        tariff = None if tariff is None else time.spread(tariff, len(factors))
    loads = Loads(network, study.load.classes, given("load", "shed_cost_per_mwh")[1], factors)
    generation = Generation(given("network", "overgeneration_cost_per_mwh")[1], tariff)
    return Conditions("preparation" if own else "response", time.step_h, loads, generation)


def _named_variables(block: Block) -> dict[str, Any]:
    return {variable.getname(True, relative_to=block): variable for variable in variables_of(block)}


class Model:
    """The game between a defender and a study's attackers. `problem` is its matrices.

    `kept` fixes the plan variables of some resources; those that it does not list for them are 0.
    """

    def __init__(
        self, study: Study, network: Network, defender: Defender, registry: Registry, kept: Decisions | None = None
    ) -> None:
        self.study, self.network = study, network
        self._event = _conditions(study, network, False)
        self._before = _conditions(study, network, True) if study.preparation else None
        self.setting = Setting(
            network=network,
            periods=self._event.loads.periods,
            step_h=self._event.step_h,
            preparation=self._before.loads.periods if self._before else range(0),
            preparation_step_h=self._before.step_h if self._before else 1.0,
            interest_rate=study.economics.interest_rate,
            seed=study.seed,
            folder=study.folder,
            make=partial(registry.make, keys=registry.keys(study.folder, network)),
        )
        self._model = pyo.ConcreteModel()
        self._plan = child(self._model, "plan")
        self._places = {name: place_of("resources", defender.resources, n) for n, name in enumerate(defender.named)}
        self._resources = dict(sorted(defender.named.items()))  # So that the plugins' order cannot change the answer.
        self._commitments: dict[str, Commitment] = {}
        for name, resource in self._resources.items():
            with located(self._places[name]):
                self._commitments[name] = resource.plan(child(self._plan, name), self.setting)
        self._keep(kept or {})
        self._variables = {name: _named_variables(self._plan.component(name)) for name in self._resources}
        self.targets = self._targets()
        self._operations: dict[str, Built] = {}

    def _keep(self, kept: Decisions) -> None:
        for name, values in kept.items():
            if name in self._resources:
                variables = _named_variables(self._plan.component(name))
                if unknown := values.keys() - variables.keys():
                    message = f"the plan decides {name}'s {min(unknown)}, which this study lacks. Use the plan's study."
                    raise InputError(message, place="keep")
                for label, variable in variables.items():
                    variable.bounds = (values.get(label, 0.0),) * 2
            elif values:
                message = f"the plan uses '{name}', which this study lacks. {suggest(name, self._resources)}"
                raise InputError(message, place="keep")

    def _targets(self) -> Targets:
        units: list[str] = []
        for name, part in self._commitments.items():
            if taken := {*units, *self.network.line} & set(part.assets):
                raise InputError(f"resource '{name}' declares the asset '{min(taken)}', whose name is taken.")
            units += part.assets
        defective = dict.fromkeys(asset for part in self._commitments.values() for asset in part.defects)
        return Targets(tuple(units), tuple(defective))

    @cached_property
    def threats(self) -> list[Threat]:
        """Each attacker's threat. Assign others before the model is compiled to play against those."""
        assets, threats = dict.fromkeys([*self.network.line, *self.targets.units]), []
        for number, attacker in enumerate(self.study.attackers):
            with located(place_of("attackers", self.study.attackers, number)):
                threats.append(attacker.threat(self.setting, self.targets))
                check_threat(threats[-1], assets, self.setting.periods)
        return threats

    def _operate(
        self, parent: Block, conditions: Conditions, available: Callable[[str, int], Expression], earlier: Block | None
    ) -> Block:
        block = child(parent, conditions.stage)
        operation = start_operation(block, conditions, available, earlier)
        parts = {}
        for name, resource in self._resources.items():
            with located(self._places[name]):
                parts[name] = resource.operate(child(block, name), self._plan.component(name), operation)
        built = finish_operation(block, operation, conditions, parts, self.study.network.physics)
        self._operations[conditions.stage] = built
        return block

    def _in_service(self, asset: str, period: int) -> Expression:
        return 1 - sum(part.outages.get((asset, period), 0) for part in self._commitments.values())

    @property
    def _plan_costs(self) -> dict[str, Expression]:
        costs = {name: part.cost for name, part in self._commitments.items()}
        before = self._operations["preparation"].costs if self._before else {}
        return costs | {f"preparation: {name}": cost for name, cost in before.items()}

    @cached_property
    def damage(self) -> Damage:
        return Damage(child(self._model, "attack"), self._plan, self.threats, self._commitments)

    @cached_property
    def _compiled(self) -> Compiled:
        earlier = self._operate(self._plan, self._before, self._in_service, None) if self._before else None
        block = self._operate(self._model, self._event, self.damage.available, earlier)
        timed = {id(v) for operation in (earlier, block) if operation is not None for v in variables_of(operation)}

        def period_of(variable: Any) -> int:
            index = variable.index()
            last = index[-1] if isinstance(index, tuple) else index
            return last if id(variable) in timed and type(last) is int and last > 0 else 0

        response = self._operations["response"]
        return compile_stages(
            (self._plan, sum(self._plan_costs.values())),
            self.damage.variables,
            (block, sum(response.costs.values())),
            self.damage.attack_set,
            response.completions,
            response.tie_break,
            period_of,
            [*block.flow_mw.values(), *variables_of(block.physics)],
        )

    @property
    def problem(self) -> Problem:
        return self._compiled.problem

    def report(self, plan: Vector, attack: Attack, response: Vector) -> dict[str, Any]:
        """The parts of a result that say what was played."""
        self._compiled.load(plan, self.problem.attacks.vector(attack), response)
        strikes = [self.damage.strikes[number] for number in attack]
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
        planned = [(name, table) for name, part in parts.items() for table in part.tables]
        for owner, table in self._operations["preparation"].tables if self._before else ():
            renamed = attrs.evolve(table, name=f"preparation_{table.name}", title=f"{table.title} before the event")
            planned.append((owner, renamed))
        return {
            "plan": tables("plan", planned),
            "attack": tables("attack", (("attacker", table) for threat in self.threats for table in threat.tables))
            | {
                "lines": list(dict.fromkeys(s.asset for s in strikes if s.asset in self.network.line)),
                "strikes": [{"asset": strike.asset, "period": strike.period} for strike in strikes],
            },
            "response": tables("response", self._operations["response"].tables),
            "costs": {"plan": _values(self._plan_costs), "response": _values(self._operations["response"].costs)},
            "decisions": {
                name: {label: variable.value for label, variable in variables.items() if variable.value}
                for name, variables in self._variables.items()
            },
            "sold": _values({name: part.sold for name, part in parts.items()}),
            "headings": headings,
        }
