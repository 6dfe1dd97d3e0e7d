"""Installed away from the checkout, the package holds its games and cases. Dependencies are this environment's."""

import json
import shutil
import sys

import pytest

from support import ROOT, fresh_environment, install, run


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_solves_the_game_when_installed_elsewhere(tmp_path, source):
    python = fresh_environment(tmp_path / "venv")
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
        install(python, *tmp_path.glob("*.whl"))
    elif shutil.which("git") and (ROOT / ".git").exists():
        install(python, f"git+{ROOT.as_uri()}")
    else:
        pytest.skip("this is not a git checkout")
    assert str(tmp_path) in run(python, "-c", "import gridward; print(gridward.__file__)", cwd=tmp_path)
    smaller = "--set", "attacker.budget=1", "--set", "dg.candidates=[6, 24]"
    result = json.loads(run(python.with_name("gridward"), "solve", "dg-siting", *smaller, "--json", cwd=tmp_path))
    assert result["status"] == "optimal"
