"""The worst loss of lines within a budget."""

import attrs

from gridward import Attacker, LineId, Setting, Strike, Targets, Threat, key


@attrs.frozen
class NK(Attacker):
    """The worst loss of lines within a budget, from the first period on."""

    kind = "n-k"
    budget: float = key("The most that an attack may spend; with unit costs, the k of N-k.")
    cost: float = key("What one line costs the attacker.", 1.0)
    immune: tuple[LineId, ...] = key("Lines that cannot be lost.", ())

    def threat(self, setting: Setting, targets: Targets) -> Threat:
        lines = [line for line in setting.network.line if line not in self.immune]
        return Threat([Strike(line, spends={"budget": self.cost}) for line in lines], {"budget": self.budget})
