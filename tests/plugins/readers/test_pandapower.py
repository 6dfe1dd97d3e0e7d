import contextlib
import copy
import csv
import json
import pickle
import sys

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridward as gw
from support import REGISTRY, lose, near, solve

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {1: 110, 2: 20, 3: 20, 4: 20, 5: 20, 6: 10, 7: 20, 8: 20}.items():
        pp.create_bus(net, kv, name=f"N{index}", index=index, geodata=(100 * index, 50), in_service=index != 8)
    pp.create_ext_grid(net, 1)
    pp.create_transformer_from_parameters(net, 1, 2, 20, 110, 20, 0.6, 10, 0, 0, name="T")
    pp.create_transformer3w_from_parameters(net, 1, 7, 6, 110, 20, 10, 40, 20, 10, 10, 11, 12, 0.3, 0.4, 0.5, 0, 0)
    pp.create_line_from_parameters(net, 2, 3, 2, 0.2, 0.4, 0, 0.1, name="Twin", parallel=2)
    pp.create_line_from_parameters(net, 4, 5, 1, 0.2, 0.4, 0, 0.1)
    pp.create_switch(net, 5, pp.create_line_from_parameters(net, 5, 2, 1, 0.2, 0.4, 0, 0.1), "l", closed=False)
    pp.create_switch(net, 3, 4, "b")
    pp.create_switch(net, 5, 7, "b", closed=False)
    for bus, scaling in {3: 1, 4: 0.5, 5: 1, 6: 1, 7: 1, 8: 1}.items():
        pp.create_load(net, bus, 0.4, 0.2, scaling=scaling)
    pp.create_load(net, 5, 9, in_service=False)
    pp.create_sgen(net, 5, 0.2, scaling=0.5)
    return net


@pytest.fixture(scope="module")
def saved(net):
    return json.loads(pp.to_json(net))


def read(content, folder, **options):
    (path := folder / "net.json").write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return REGISTRY.read_network(path, options=options)


def test_switches_parallel_circuits_and_scaling(net):
    network = REGISTRY.read_network(net)
    assert list(network.bus) == ["1", "2", "3", "5", "6", "7", "trafo3w.0"]
    assert (network.bus["3"].load_mw, network.load_mw) == (near(0.6), near(1.8))
    assert [line.id for line in network.lines if not line.closed] == ["5-2", "5-7"]
    twin = network.line[network.find_line("Twin#2")]
    assert (twin.id, twin.r_pu, twin.rating_mw, twin.length_km) == ("2-3#2", near(0.01), near(3.4641), 2)
    assert [(unit.bus, unit.max_mw) for unit in network.generators] == [("1", float("inf")), ("5", 0.1)]
    assert (network.bus["3"].xy, network.bus["3"].location) == ((300, 50), None)
    assert "4 into 3" in network.notes[0]


def test_voltage_drops_agree_with_pandapower(net):
    solved = copy.deepcopy(net)
    solved.sgen["in_service"] = False
    network = REGISTRY.read_network(solved)
    pp.runpp(solved, numba=False)
    for row in solve(network).response["voltages"]:
        if row["bus"].isdigit():
            assert 1 - row["voltage_pu"] == pytest.approx(1 - solved.res_bus.vm_pu[int(row["bus"])], rel=0.03, abs=1e-6)


def test_a_file_gives_what_the_live_net_gives(net, saved, tmp_path):
    live, filed = REGISTRY.read_network(net), read(saved, tmp_path)
    assert (filed.buses, filed.lines, filed.generators) == (live.buses, live.lines, live.generators)
    assert read(saved, tmp_path, bus_ids="name").lines[0].id == "N2-N3"


def test_a_file_imports_and_runs_nothing(saved, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    edited = copy.deepcopy(saved)
    edited["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    edited["_object"]["bus"]["_module"] = "planted"
    assert read(edited, tmp_path).load_mw == near(1.8)
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps({}), "pickle"),
        (b"{\n,", "line 2: this is not JSON"),
        (b"[" * 10**5, "nested"),
        (b"{}", "no table of buses"),
    ],
    ids=["pickle", "broken", "deep", "other"],
)
def test_other_files_are_refused(content, message, tmp_path):
    with pytest.raises(gw.InputError, match=message):
        read(content, tmp_path)


@settings(max_examples=150)
@given(st.data())
def test_any_edit_gives_a_network_or_a_message(saved, tmp_path_factory, data):
    tables = {name: saved["_object"][name] for name in ("bus", "line", "trafo", "trafo3w", "switch", "load", "sgen")}
    name = data.draw(st.sampled_from(sorted(tables)))
    table = json.loads(tables[name]["_object"])
    row = data.draw(st.sampled_from(table["data"]))
    odd = st.sampled_from([None, 0, -1, 2.5, 1e300, 1e-300, 10**400, float("inf"), "x", "b", [], [1], {}, True])
    row[data.draw(st.integers(0, len(row) - 1))] = data.draw(odd)
    tables[name] = tables[name] | {"_object": json.dumps(table)}
    with contextlib.suppress(gw.InputError):
        assert len(read(tables, tmp_path_factory.getbasetemp()).buses) >= 6


@pytest.mark.parametrize(
    ("make", "load_mw", "ties", "substations", "mapped"),
    [("mv_oberrhein", 37.116, 6, 2, True), ("create_cigre_network_mv", 44.74215, 3, 1, False)],
)
def test_published_networks(make, load_mw, ties, substations, mapped):
    network = REGISTRY.read_network(getattr(networks, make)())
    assert network.load_mw == pytest.approx(load_mw)
    assert sum(not line.closed for line in network.lines) == ties
    assert sum(bus.substation for bus in network.buses) == substations
    assert all(bool(bus.location) == mapped != bool(bus.xy) for bus in network.buses)


def test_the_33_bus_feeder_has_one_value_in_every_format(tmp_path):
    net = networks.case33bw()
    net.bus["name"] = net.bus.index + 1
    pp.to_json(net, str(tmp_path / "33.json"))
    load = net.load.set_index("bus")
    rows = [["from", "to", "R (ohm)", "X (ohm)", "status", "kV", "P (MW)", "Q (Mvar)"]]
    for line in net.line.itertuples():
        power = [load.p_mw[line.to_bus], load.q_mvar[line.to_bus]] if line.in_service else [0, 0]
        rows.append(
            [line.from_bus + 1, line.to_bus + 1, line.r_ohm_per_km, line.x_ohm_per_km, line.in_service, 12.66, *power]
        )
    with (tmp_path / "33.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows(rows)
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "33.xlsx")

    def value(source, **reader):
        grid = {"reader": reader, "voltage_pu": [0.95, 1.05], "generation_cost_per_mwh": 0}
        return solve(str(source), attackers=[lose("6-26")], grid=grid).objective

    expected = value("ieee33")
    assert expected > 920  # More than the load cut off, so the impedances count.
    assert value(tmp_path / "33.json", bus_ids="name") == near(expected)
    assert [value(tmp_path / "33.csv"), value(tmp_path / "33.xlsx")] == near([expected] * 2)
