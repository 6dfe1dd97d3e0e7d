"""Damage that is known in advance."""

import attrs

from gridward import Attacker, LineId, Setting, Strike, Targets, Threat, key


@attrs.frozen
class Fixed(Attacker):
    """The loss of given lines."""

    kind = "fixed"
    lines: tuple[LineId, ...] = key("The lines that are lost.")
    period: int = key("The first period without them.", 1, minimum=1)

    def threat(self, setting: Setting, targets: Targets) -> Threat:
        return Threat([Strike(line, self.period, forced=True) for line in dict.fromkeys(self.lines)])
