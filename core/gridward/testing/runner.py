"""Runs the invariants on a plugin over many games, and shrinks a failure to a small one."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import hypothesis
from hypothesis import strategies as st

from gridward.errors import InputError, suggest
from gridward.fit import declared, misfit
from gridward.registry import Registry
from gridward.testing import comparisons, inspections
from gridward.testing.draws import games
from gridward.testing.trial import Trial

Invariant = Callable[[Trial], None]

INVARIANTS: tuple[Invariant, ...] = (
    inspections.declarations_hold,
    inspections.power_balances,
    inspections.limits_hold,
    inspections.no_energy_is_made,
    inspections.disabled_assets_deliver_nothing,
    inspections.completions_are_useful,
    comparisons.bounds_bracket_the_value,
    comparisons.optional_resource_never_hurts,
    comparisons.larger_budget_never_helps,
    comparisons.order_does_not_matter,
    comparisons.names_do_not_matter,
    comparisons.costs_scale_with_prices,
)
"""What `check_resource` tries. Each takes a Trial, and raises AssertionError if it does not hold there."""

_OF_ATTACKERS = (
    inspections.declarations_hold,
    inspections.power_balances,
    comparisons.bounds_bracket_the_value,
    comparisons.larger_budget_never_helps,
    comparisons.names_do_not_matter,
)


def _physics_for(plugins: Sequence[Any], registry: Registry) -> list[str]:
    """The installed power-flow physics that all the plugins fit."""
    flowing = {k: cls for k, cls in registry.usable("physics").items() if "power flow" in declared(cls, "provides")}
    fitting = [kind for kind, cls in flowing.items() if not any(misfit(plugin, cls) for plugin in plugins)]
    if not fitting:
        raise InputError("no installed physics provides what the plugin needs. Give `physics`.")
    return fitting


def _without(invariants: Sequence[Invariant], skip: Collection[str]) -> list[Invariant]:
    names = [invariant.__name__ for invariant in invariants]
    for name in set(skip) - set(names):
        raise InputError(f"there is no invariant '{name}'. {suggest(name, names)}", place="skip")
    return [invariant for invariant in invariants if invariant.__name__ not in skip]


def _run(kind: str, trials: st.SearchStrategy[Trial], invariants: list[Invariant], examples: int, seed: int) -> None:
    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        deadline=None,
        database=None,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(trials)
    def attempt(trial: Trial) -> None:
        for invariant in tuple(invariants):
            try:
                invariant(trial)
            except Exception as error:
                invariants[:] = [invariant]  # Shrinking needs only this one.
                own = isinstance(error, AssertionError)
                what = f"breaks {invariant.__name__}" if own else f"fails with {type(error).__name__}"
                raise AssertionError(f"'{kind}' {what}: {str(error).rstrip('.')}.\nIn this game:\n{trial}") from error

    attempt()


def check_resource(
    resource: Any,
    *,
    energy_mwh: float = 0.0,
    power_mw: float = math.inf,
    prices: Sequence[str] = (),
    beside: Sequence[Any] = (),
    invariants: Sequence[Invariant] = INVARIANTS,
    skip: Collection[str] = (),
    examples: int = 20,
    seed: int = 0,
    registry: Registry | None = None,
    **options: Any,
) -> None:
    """Try a resource in random games. Raise AssertionError, with a small game, if an invariant does not hold.

    `resource` is an instance, or the table of an installed kind. Its keys may name what all `networks` have.
    `energy_mwh`, `power_mw` and `prices` are as in Trial; give math.inf for fuel without limit.
    `beside` are other resources to play with, `skip` names invariants that do not apply, and `options` go to `games`.
    """
    registry = registry or Registry()
    resources = [registry.make("resources", given, registry.keys()) for given in (resource, *beside)]
    options["physics"] = options.get("physics") or _physics_for(resources, registry)
    trials = games(resources, **options).map(lambda study: Trial(study, energy_mwh, power_mw, prices, registry))
    _run(resources[0].kind, trials, _without(invariants, skip), examples, seed)


def check_attacker(
    attacker: Any,
    *,
    against: Sequence[Any] = (),
    invariants: Sequence[Invariant] = _OF_ATTACKERS,
    skip: Collection[str] = (),
    examples: int = 20,
    seed: int = 0,
    registry: Registry | None = None,
    **options: Any,
) -> None:
    """The same for an attacker, `against` some resources, with the invariants that concern attackers."""
    registry = registry or Registry()
    attacker = registry.make("attackers", attacker, registry.keys())
    resources = [registry.make("resources", given, registry.keys()) for given in against]
    options["physics"] = options.get("physics") or _physics_for([attacker, *resources], registry)
    trials = games(resources, [attacker], **options).map(lambda study: Trial(study, registry=registry))
    _run(attacker.kind, trials, _without(invariants, skip), examples, seed)
