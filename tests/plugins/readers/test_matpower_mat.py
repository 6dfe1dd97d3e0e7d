import io

import numpy as np
import pytest
from scipy.io import savemat

import gridward as gw
from support import REGISTRY

CASE = {
    "version": "2",
    "baseMVA": 10,
    "bus": np.array([[1, 3, 0, 0, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9], [5, 1, 2.5, 1, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9]]),
    "gen": np.array([[1, 0, 0, np.inf, -np.inf, 1, 10, 1, 8, 0]]),
    "branch": np.array([[1, 5, 0.01, 0.02, 0, 4, 0, 0, 0, 0, 1]]),
    "gencost": np.zeros((0, 0)),
}


def saved(variables, **options):
    savemat(stream := io.BytesIO(), variables, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    "data", [saved({"feeder": CASE}, do_compression=True), saved(CASE)], ids=["struct", "version 1"]
)
def test_a_saved_case(data, tmp_path):
    (tmp_path / "two.mat").write_bytes(data)
    network = REGISTRY.read_network(tmp_path / "two.mat")
    assert (network.name, network.base_mva, network.load_mw) == ("two", 10, 2.5)
    assert network.lines == (gw.Line("1", "5", 0.01, 0.02, 4, id="1-5"),)
    assert network.generators == (gw.Generator("1", 8, id="1"),)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved({"x": 1}), "does not set mpc.bus"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (saved({"mpc": CASE})[:400], "stopped on it"),
    ],
    ids=["other", "hdf5", "cut short"],
)
def test_other_files_are_refused(data, message, tmp_path):
    (tmp_path / "bad.mat").write_bytes(data)
    with pytest.raises(gw.InputError, match=rf"bad\.mat: .*{message}"):
        REGISTRY.read_network(tmp_path / "bad.mat")
