"""Which plugins fit together, by their own declarations."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridward.agents import Defender
from gridward.errors import InputError, located, suggest
from gridward.registry import Registry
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


def strategy_for(
    chosen: Strategy, stages: tuple[str, ...], registry: Registry, place: str = "solver.strategy"
) -> Strategy:
    """The chosen strategy if it solves these stages; for "auto", else the default that does."""
    if stages in chosen.patterns:
        return chosen
    able = [kind for kind in registry.names("strategies") if stages in registry.get("strategies", kind).patterns]
    for kind in able:
        if chosen.kind == "auto" and registry.get("strategies", kind).default:
            strategy: Strategy = registry.get("strategies", kind)()
            return strategy
    remedy = f"Choose from: {', '.join(able)}." if able else "No installed strategy does."
    raise InputError(f"'{chosen.kind}' cannot solve the stages {', '.join(stages)}. {remedy}", place=place)
