"""Finds plugins. Built-in and third-party packages arrive by the same entry-point group."""

import os
from collections.abc import Iterable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, cast

import attrs
import pluggy

from gridward import hookspecs
from gridward.errors import InputError, located, suggest
from gridward.keys import Keys, Series
from gridward.network import Network

GROUPS = {
    "games": "game",
    "cases": "case",
    "profiles": "profile",
    "resources": "resource",
    "attackers": "attacker",
    "hazards": "hazard",
    "providers": "provider",
    "physics": "physics",
    "strategies": "strategy",
    "backends": "backend",
    "readers": "reader",
    "checks": "check",
}


class Registry:
    """The installed plugins, plus any `plugins` given here: modules or objects with hook implementations.

    A package that fails to load is noted in `faults` and stops only the studies that need it.
    """

    def __init__(self, plugins: Iterable[object] = ()) -> None:
        self.faults: list[str] = []
        self._offers: dict[str, dict[str, list[tuple[str, Any]]]] = {}
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)
        for entry in entry_points(group=hookspecs.PROJECT):
            package = f"{entry.dist.name} ({entry.value})" if entry.dist else entry.value
            try:
                self._register(entry.load(), package)
            except (Exception, SystemExit) as error:
                self.faults.append(f"package {package} failed to load: {error}")
        for plugin in plugins:
            name = getattr(plugin, "__name__", type(plugin).__name__)
            try:
                self._register(plugin, name)
            except (pluggy.PluginValidationError, ValueError) as error:
                raise InputError(f"plugin {name} cannot be registered: {error}") from None

    def _register(self, plugin: object, name: str) -> None:
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()  # Otherwise a misspelt hook silently never runs.
        except pluggy.PluginValidationError:
            self._manager.unregister(plugin)
            raise
        if not self._manager.get_hookcallers(plugin):
            raise ValueError("it has no hook. Mark a function such as gridward_resources with @gridward.hookimpl")

    def _group(self, group: str) -> dict[str, list[tuple[str, Any]]]:
        if group not in self._offers:
            found = self._offers[group] = {}
            for hook in getattr(self._manager.hook, f"gridward_{group}").get_hookimpls():
                try:
                    offered = hook.function()
                    named = offered.items() if isinstance(offered, Mapping) else [(cls.kind, cls) for cls in offered]
                except Exception as error:
                    self.faults.append(f"package {hook.plugin_name} failed to offer its {group}: {error}")
                    continue
                for name, item in named:
                    found.setdefault(name, []).append((hook.plugin_name, item))
        return self._offers[group]

    def names(self, group: str) -> list[str]:
        """What a group offers, in alphabetical order whatever the order of the plugins."""
        return sorted(self._group(group))

    def usable(self, group: str) -> dict[str, Any]:
        """What a group offers by name, without the names that two packages claim."""
        return {name: offers[0][1] for name, offers in sorted(self._group(group).items()) if len(offers) == 1}

    def get(self, group: str, name: str) -> Any:
        """The class or file that a group offers under a name."""
        offers = self._group(group).get(name)
        if not offers:
            faults = "".join(f" Note that {fault}." for fault in self.faults)
            raise InputError(f"there is no {GROUPS[group]} '{name}'. {suggest(name, self.names(group))}{faults}")
        if len(offers) > 1:
            packages = " and ".join(sorted(package for package, _ in offers))
            raise InputError(f"{packages} each offer the {GROUPS[group]} '{name}'. Remove or rename one.")
        return offers[0][1]

    def make(self, group: str, given: Any, keys: Keys) -> Any:
        """A checked plugin from its kind, from a table with a `kind`, or from an instance."""
        if isinstance(given, str):
            # "pyomo:gurobi" is short for the kind and its first key.
            kind, _, first = given.partition(":")
            cls = self.get(group, kind)
            fields = attrs.fields(cls) if attrs.has(cls) else ()
            given = {"kind": kind} | ({fields[0].alias if fields else first: first} if first else {})
        if not isinstance(given, Mapping):
            if not hasattr(given, "kind") or isinstance(given, type):
                raise InputError(f"{given!r} is no {GROUPS[group]}. Give a table with a kind, or a plugin's instance.")
            return keys.build(given, type(given)) if attrs.has(type(given)) else given
        table = dict(given)
        with located("kind"):
            if not isinstance(kind := table.pop("kind", None), str):
                raise InputError(f"say which {GROUPS[group]} this is. Choose from: {', '.join(self.names(group))}.")
            cls = self.get(group, kind)
        if attrs.has(cls):
            return keys.build(table, cls)
        if table:
            raise InputError(f"unknown key: '{kind}' takes none.", place=next(iter(table)))
        return cls()

    def keys(self, folder: Path = Path(), network: Network | None = None) -> Keys:
        """A checker of keys that finds series among the built-in profiles, or in files relative to `folder`."""

        def read(series: Series) -> list[float]:
            if series.source in self.names("profiles"):
                values = list(self.get("profiles", series.source)())
            else:
                from gridward.tables import read_numbers

                values = read_numbers(folder / series.source, series.column, series.sheet)
            last = series.first - 1 + (series.count or 1)
            if last > len(values):
                raise InputError(f"'{series.source}' has {len(values)} values, not {last}. Lower first or count.")
            taken = values[series.first - 1 : last if series.count else None]
            return [series.scale * value for value in taken for _ in range(series.repeat)]

        return Keys(network, read)

    def read_network(self, source: Any, folder: Path = Path(), options: Mapping[str, Any] | None = None) -> Network:
        """A built-in case by name, a network file by its path from `folder`, or another library's live network.

        `options` are the reader's keys; a `kind` among them chooses the reader whatever the file's suffix.
        """
        options = dict(options or {})

        def reader(kind: str) -> Any:
            with located("network.reader"):
                return self.make("readers", {"kind": kind} | options, self.keys(folder))

        if isinstance(source, Network):
            return source
        if not isinstance(source, str | os.PathLike):
            for kind, cls in self.usable("readers").items():
                if hasattr(cls, "convert") and (live := reader(kind).convert(source)):
                    return cast(Network, live)
            raise InputError("this is no network. Give a case's name or a file's path.", place="network.source")
        path = self.get("cases", str(source)) if str(source) in self.names("cases") else folder / source
        if not os.path.exists(path):
            if not path.suffix:
                message = f"'{source}' is neither a file nor a case. {suggest(str(source), self.names('cases'))}"
                raise InputError(message, place="network.source")
            message = "no such network file. Check the path; in a study it is relative to the study file."
            raise InputError(message, file=str(path))
        readers = {suffix: name for name, cls in self.usable("readers").items() for suffix in cls.suffixes}
        if (kind := options.get("kind", readers.get(path.suffix.lower(), ""))) == "":
            message = f"no reader takes this kind of file. Give one of: {', '.join(sorted(filter(None, readers)))}."
            for name in self.names("readers"):
                self.get("readers", name)  # The file's own reader may be one that two packages claim.
            raise InputError(message, file=str(path))
        chosen = reader(kind)
        with located(file=str(path)):
            return cast(Network, chosen.read(path))
