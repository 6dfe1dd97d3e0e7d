"""Which plugins fit together, by their own declarations."""

from typing import Any

from gridward.errors import InputError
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
