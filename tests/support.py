"""Small networks and studies for the tests, and a way to run the command in this process."""

import contextlib
import io
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import strategies as st

import gridward as gw
from gridward import cli

REFERENCE = Path(__file__).parent / "reference"
REGISTRY = gw.Registry()


def near(value, rel=2e-4):
    return pytest.approx(value, rel=rel, abs=1e-4)


def chain(loads=(0.2, 0.3, 0.1), ties=(), impedance=0.01):
    """A substation at bus 1, and loads at buses 2, 3, ... in a row."""
    buses = [gw.Bus("1", substation=True)] + [gw.Bus(str(n), mw, mw / 2) for n, mw in enumerate(loads, 2)]
    lines = [gw.Line(str(n), str(n + 1), impedance, impedance) for n in range(1, len(buses))]
    lines += [gw.Line(str(a), str(b), impedance, impedance, closed=False) for a, b in ties]
    return gw.Network(buses, lines, [gw.Generator("1")])


def study(network, resources=(), attackers=(), grid=None, **sections):
    sections.setdefault("load", {"shed_cost_per_mwh": 1000})
    return gw.Study(network={"source": network, **(grid or {})}, resources=resources, attackers=attackers, **sections)


def solve(*args, registry=REGISTRY, **keys):
    return gw.solve(study(*args, **keys), registry=registry)


def n_k(budget, **keys):
    return {"kind": "n-k", "budget": budget, **keys}


def lose(*lines, **keys):
    return {"kind": "fixed", "lines": lines, **keys}


@st.composite
def feeders(draw, most_buses=5):
    """Radial feeders with ties, where ratings and the voltage band often bind."""
    count = draw(st.integers(3, most_buses))
    second = draw(st.sampled_from([None, None, count]))
    buses = [
        gw.Bus(
            str(n),
            draw(st.sampled_from([0.3, 0.1, 0.5, 0.0])),
            draw(st.sampled_from([0.1, 0.0, 0.2])),
            n in (1, second),
        )
        for n in range(1, count + 1)
    ]

    def line(a, b, closed):
        r, x = draw(st.sampled_from([(0.02, 0.01), (0.1, 0.05), (0.15, 0.2)]))
        return gw.Line(str(a), str(b), r, x, draw(st.sampled_from([float("inf"), 0.35])), closed)

    lines = [line(draw(st.integers(1, n - 1)), n, n != second) for n in range(2, count + 1)]
    pairs = st.lists(st.integers(1, count), min_size=2, max_size=2, unique=True)
    lines += [line(*ends, False) for ends in draw(st.lists(pairs, min_size=1, max_size=2))]
    return gw.Network(buses, lines, [gw.Generator(bus.id, 2.0, -2.0, 2.0, 20.0) for bus in buses if bus.substation])


def command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["gridward", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        cli.main()
    return SimpleNamespace(code=stop.value.code, out=out.getvalue(), err=err.getvalue())
