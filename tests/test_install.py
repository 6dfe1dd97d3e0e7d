"""Installed away from the checkout, the package holds its games and cases. Dependencies are this environment's."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **keys):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **keys).stdout


def fresh_environment(folder):
    """A virtual environment that sees this one's libraries, but not its editable Gridward."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    own = Path(run(python, "-c", "import site; print(site.getsitepackages()[-1])").strip())
    (libraries := folder / "libraries").mkdir()
    for path in (path for packages in site.getsitepackages() for path in Path(packages).glob("*")):
        if "gridward" not in path.name:
            (libraries / path.name).symlink_to(path)
    (own / "libraries.pth").write_text(str(libraries))
    return python


def install(python, source):
    run(python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir", source)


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
