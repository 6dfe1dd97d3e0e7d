import contextlib
import math

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridward as gw
from support import REGISTRY, n_k, near, solve

COMBINED = (
    "From,To,R (ohm),X (ohm),P (kW),Q (kvar),kV,Status\nA,B,1,2,100,50,10,1\nB,C,3,4,200,80,10,1\nC,A,5,5,,,10,0\n"
)
LINES = "from_bus,to_bus,r_ohm,x_ohm\nA,B,1,2\nB,C,3,4\n"
BUSES = "bus,type,base_kv\nA,slack,10\nB,PQ,10\nC,PQ,10\n"
LOADS = "id,bus,p_mw,q_mvar\n1,b,0.1,0.05\n2,C,0.15,0.08\n3,C,0.05,0\n"


@pytest.fixture
def read(tmp_path):
    def read(text=None, files=None, source="net.csv", **options):
        for name, content in (files or {source: text}).items():
            (tmp_path / name).write_text(content, encoding="utf-8")
        return REGISTRY.read_network(tmp_path / source, options=options)

    return read


def assert_is_the_feeder(network):
    assert [(bus.id, bus.substation, bus.base_kv) for bus in network.buses] == [(n, n == "A", 10) for n in "ABC"]
    assert [complex(bus.load_mw, bus.load_mvar) for bus in network.buses] == near([0, 0.1 + 0.05j, 0.2 + 0.08j])
    closed = [complex(line.r_pu, line.x_pu) / network.base_mva for line in network.lines if line.closed]
    assert closed == pytest.approx([0.01 + 0.02j, 0.03 + 0.04j])
    assert [unit.bus for unit in network.generators] == ["A"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (COMBINED, {}),
        ("Feeder 7\n\n" + COMBINED.replace(",", ";").replace("(ohm)", "/Ω"), {}),
        ("首端节点,末端节点,电阻(Ω),电抗(Ω),有功(kW),无功(kvar)\nA,B,1,2,100,50\nB,C,3,4,200,80\n", {"base_kv": 10}),
        ("from,to,r,x,p,q\n,,ohm,ohm,MW,Mvar\nA,B,1,2,.1,.05\nB,C,3,4,.2,.08\n", {"base_kv": 10}),
        (
            "from,to,r,x,Load (kW),Load (kvar)\nA,B,1,2,100,50\nB,C,3,4,200,80\n",
            {"base_kv": 10, "impedance_unit": "ohm"},
        ),
        ("from,to,r_pu,x_pu,p_pu,q_pu\nA,B,.1,.2,.01,.005\nB,C,.3,.4,.02,.008\n", {"base_kv": 10, "base_mva": 10}),
        ("from,to,r_ohm_per_km,X [Ω/km],length_m,kW,kvar,kV\nA,B,2,4,500,100,50,10\nB,C,3,4,1000,200,80,10\n", {}),
    ],
)
def test_one_table(read, text, options):
    assert_is_the_feeder(read(text, **options))


@pytest.mark.parametrize("source", ["f_lines.csv", "f_buses.csv", ""])
def test_sibling_files_and_folders(read, source):
    files = {"f_lines.csv": LINES, "f_buses.csv": BUSES, "f_loads.csv": LOADS}
    files |= {"f_ties.csv": "from,to,r_ohm,x_ohm\nA,C,5,5\n", "f_coords.csv": "bus,x,y\nA,0,0\nB,1,0\nC,1,1\n"}
    network = read(files=files | ({"other_loads.csv": LOADS} if source else {}), source=source)
    assert_is_the_feeder(network)
    assert (network.line["A-C"].closed, network.bus["C"].xy) == (False, (1, 1))


def test_sheets_are_known_by_their_headings(tmp_path):
    book = openpyxl.Workbook()
    for text in ("Notes\nnone", LOADS, LINES, BUSES):
        sheet = book.create_sheet()
        for row in text.split():
            sheet.append(row.split(","))
    book.save(tmp_path / "net.xlsx")
    network = REGISTRY.read_network(tmp_path / "net.xlsx")
    assert_is_the_feeder(network)
    assert network.notes[-1] == "Not read: Sheet1."


def test_ratings_power_factors_and_generators(read):
    files = {
        "lines.csv": "name,from,to,r_pu,x_pu,Imax (A)\nMain,1,2,0.1,0.1,100\n",
        "buses.csv": "bus,kV,P (MW),pf,vmin,lat,lon\n1,20,0,,,48,7\n2,20,4,0.8,0.95,48.01,7\n",
        "generators.csv": "bus,Pmax (kW),cost_per_mwh\n2,500,30\n",
    }
    network = read(files=files, source="", base_mva=10)
    assert network.line[network.find_line("Main")].rating_mw == near(3.4641)
    assert (network.bus["2"].load_mvar, network.bus["2"].voltage_pu) == (near(3), (0.95, 1.1))
    assert [(u.bus, u.max_mw, u.cost_per_mwh) for u in network.generators] == [("2", 0.5, 30), ("1", math.inf, 0)]
    assert network.bus["2"].location == (48.01, 7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("R (ohm)", "R", "column 'R': its unit is not stated. Set the reader's key impedance_unit"),
        ("P (kW)", "P", "power_unit"),
        ("P (kW)", "P (hp)", "the unit 'hp' is not known"),
        ("R (ohm)", "R (pu)", "base_mva"),
        (",kV,", ",other,", "base_kv"),
        (",kV,", ",length,", "length_unit"),
        (",kV,", ",Rate A,", "rating_unit"),
        ("X (ohm)", "R (pu)", "no column 'x'"),
        ("Status", "P (MW)", "same meaning"),
        ("P (kW)", "other", "no table has any load"),
        ("From", "Here", "Head them 'from' and 'to'"),
        ("10,0", "10,maybe", "line 4, column 'Status': 'maybe'"),
        ("10,0", "10,1", "key substations"),
        ("C,A,5,5,,", "A,C,5,5,9,", "line 4.*earlier row"),
        ("B,C", "B,b", "line 3.*both ends"),
    ],
)
def test_what_is_unclear_is_asked_for(read, old, new, message):
    with pytest.raises(gw.InputError, match=message):
        read(COMBINED.replace(old, new))


def test_doubts_between_tables(read):
    with pytest.raises(gw.InputError, match=r"lines\.csv: line 3, column 'to_bus': there is no bus 'D'"):
        read(files={"lines.csv": LINES.replace("C", "D"), "buses.csv": BUSES, "loads.csv": LOADS}, source="")
    files = {"lines.csv": LINES, "buses.csv": "bus,kV,p_mw\nA,10,0\nB,10,9\nC,10,0\n"}
    with pytest.raises(gw.InputError, match="both hold loads"):
        read(files=files, source="")
    assert_is_the_feeder(read(files=files, source="", loads="loads.csv"))
    assert "loops (1)" in read(COMBINED.replace("10,0", "10,1"), source="ring.csv", substations=["A"]).notes[-1]


CELLS = [
    "",
    "A",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "x",
    "to",
    "kV",
    "R (pu)",
    "length_km",
    "rating_a",
    "pf",
    "tap",
    '"',
    "\n",
]


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 7), st.sampled_from(CELLS)), max_size=4))
def test_any_edit_gives_a_network_or_a_message(tmp_path_factory, edits):
    rows = [row.split(",") for row in COMBINED.splitlines()]
    for row, column, cell in edits:
        rows[row][column] = cell
    (path := tmp_path_factory.getbasetemp() / "edited.csv").write_text("\n".join(map(",".join, rows)))
    with contextlib.suppress(gw.InputError):
        assert any(bus.substation for bus in REGISTRY.read_network(path).buses)


def test_public_tables_give_the_value_of_the_built_in_case(public_data):
    def value(source, **reader):
        grid = {"reader": reader, "voltage_pu": [0.95, 1.05], "generation_cost_per_mwh": 0}
        return solve(source, attackers=[n_k(0)], grid=grid).objective

    expected = value("ieee33")
    assert expected > 100
    assert value(str(public_data / "tables/ieee33.xlsx")) == near(expected)
    assert value(str(public_data / "tables/ieee33_linedata.csv"), impedance_unit="ohm", base_kv=12.66) == near(expected)
