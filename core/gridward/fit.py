"""Which plugins fit together, by their own declarations."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridward.agents import Defender, Threat
from gridward.errors import InputError, located, suggest
from gridward.problem import Problem
from gridward.recourse import Procedure
from gridward.registry import Registry
from gridward.sequel import Sequel
from gridward.strategy import Strategy
from gridward.study import Study, place_of


def misfit(plugin: Any, physics: Any) -> str | None:
    """Why a plugin cannot be used under a physics, if it cannot."""
    lacking = [need for need in getattr(plugin, "needs", ()) if need not in physics.provides]
    return f"'{plugin.kind}' needs {lacking[0]}, which physics '{physics.kind}' does not model." if lacking else None


def check_fit(study: Study) -> None:
    """Refuse, before anything is built, parts that make no sense together."""
    for number, resource in enumerate(study.resources):
        if reason := misfit(resource, study.network.physics):
            place = place_of("resources", study.resources, number)
            raise InputError(f"{reason} Change network.physics, or leave it out.", place=place)
    names = Defender(study.resources).named
    for number, provider in enumerate(study.providers):
        with located(place_of("providers", study.providers, number)):
            _check_sale(provider, names, study.providers[:number])


def _check_sale(provider: Any, resources: Mapping[str, Any], earlier: Sequence[Any]) -> None:
    name = provider.sells
    if name not in resources:
        raise InputError(f"the study has no resource '{name}'. {suggest(name, resources)}", place="sells")
    if (price_key := resources[name].price_key) is None:
        raise InputError(f"'{name}' has no price, so it cannot be sold. Sell a resource that is bought.", place="sells")
    if provider.unit and not price_key.endswith(f"_per_{provider.unit}"):
        unit = price_key.rpartition("_per_")[2]
        raise InputError(f"'{name}' is priced per {unit}, not per {provider.unit}. Use the key for that unit.")
    if any(other.sells == name for other in earlier):
        raise InputError(f"another provider sells '{name}' already. Keep one of them.", place="sells")


def _default_for(stages: tuple[str, ...], registry: Registry) -> Strategy:
    classes = (registry.get("strategies", kind) for kind in registry.names("strategies"))
    for cls in classes:
        if cls.default and stages in cls.patterns:
            strategy: Strategy = cls()
            return strategy
    raise InputError(f"no installed strategy is the default for the stages {', '.join(stages)}. Name one.")


def strategies_for(
    chosen: Strategy, problem: Problem | Procedure, threats: Sequence[Threat], registry: Registry
) -> tuple[Strategy, Strategy | None]:
    """The strategies for the foreseen part of a game, and for its surprises if it has any.

    The chosen one takes the parts that it can solve, and defaults take the rest.
    """
    surprised = any(threat.surprise for threat in threats)
    if surprised and isinstance(problem, Procedure):
        raise InputError(
            "a surprise needs periods, which this physics lacks. Use a power-flow physics.", place="attacker"
        )
    if surprised and problem.attacks.scenarios:
        message = (
            "a surprise strikes one running schedule, and chance leaves many. Make the first attacker a worst case."
        )
        raise InputError(message, place="attacker")
    parts = [problem.stages, *[Sequel.stages] * surprised]
    if chosen.kind != "auto" and not any(stages in chosen.patterns for stages in parts):
        able = [
            kind for kind in registry.names("strategies") if problem.stages in registry.get("strategies", kind).patterns
        ]
        message = (
            f"'{chosen.kind}' cannot solve the stages {', '.join(problem.stages)}. Choose from: {', '.join(able)}."
        )
        raise InputError(message, place="solver.strategy")
    first, *later = (chosen if stages in chosen.patterns else _default_for(stages, registry) for stages in parts)
    return first, next(iter(later), None)
