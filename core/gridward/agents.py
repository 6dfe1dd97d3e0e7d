"""The three kinds of player: the provider sets prices, the defender plans and responds, the attacker strikes."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import ClassVar

import attrs

from gridward.contracts import Resource, Setting, Table


@attrs.frozen
class Defender:
    """The player who owns the resources, and minimises the cost of the plan plus that of the response."""

    resources: tuple[Resource, ...]

    @property
    def named(self) -> dict[str, Resource]:
        """The resources by kind, with "#2" and so on after a kind that repeats."""
        seen: Counter[str] = Counter()
        named = {}
        for resource in self.resources:
            seen[resource.kind] += 1
            named[resource.kind + (f"#{seen[resource.kind]}" if seen[resource.kind] > 1 else "")] = resource
        return named


@attrs.frozen
class Strike:
    """The loss of one asset from `period` to the end, and what that takes from each of the attacker's budgets.

    A strike `on_defect` succeeds only while the plan leaves the asset's defect unmended.
    """

    asset: str
    period: int = 1
    spends: Mapping[str, float] = attrs.Factory(dict)
    forced: bool = False
    on_defect: bool = False


@attrs.frozen
class Scenario:
    """One way that chance can fall."""

    probability: float
    strikes: Sequence[Strike]


@attrs.frozen
class Threat:
    """What an attacker can do: any of the strikes that keep within every budget, and always the forced ones.

    With `scenarios` the attacker is chance instead. The defender then minimises the expected cost, or, for a
    `cvar` level above 0, the mean of the worst 1 - cvar of the probability. `tables` and `notes` go in the result.
    """

    strikes: Sequence[Strike] = ()
    budgets: Mapping[str, float] = attrs.Factory(dict)
    scenarios: Sequence[Scenario] = ()
    cvar: float = 0.0
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()


@attrs.frozen
class Targets:
    """What resources declare: units that can be struck beside the network's lines, and assets with a defect."""

    units: tuple[str, ...] = ()
    defective: tuple[str, ...] = ()


class Attacker(ABC):
    """A plugin that says what can go wrong. Subclass it as a frozen attrs class; its fields are its keys."""

    kind: ClassVar[str]

    @abstractmethod
    def threat(self, setting: Setting, targets: Targets) -> Threat:
        """The attacks to guard against."""

    def sample(self, setting: Setting, targets: Targets, count: int) -> Iterator[Sequence[Strike]] | None:
        """Random events for a simulation, seeded by the setting. With None, they are drawn from the threat."""
        return None


class Provider(ABC):
    """A plugin that moves first: it makes an offer, and earns from what the defender then buys."""

    kind: ClassVar[str]

    @abstractmethod
    def offers(self, defender: Defender) -> Sequence[Hashable]:
        """The moves open to the provider."""

    @abstractmethod
    def apply(self, offer: Hashable, defender: Defender) -> Defender:
        """The defender with its resources priced by an offer."""

    @abstractmethod
    def revenue(self, offer: Hashable, sold: Mapping[str, float]) -> float:
        """The provider's payoff, given how much the defender buys of each resource."""
