"""The docs' examples run, and the generated pages are those of the present code."""

import contextlib
import io
import re
import runpy
import sys
import types

import pytest

from support import ROOT

FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
TUTORIALS = ["docs/composing.md", "docs/writing-a-plugin.md"]


@pytest.mark.parametrize("page", ["README.md", *TUTORIALS])
def test_the_python_on_a_page_runs(page, tmp_path, monkeypatch):
    """A TOML block that begins with a file's name is that file. A text block right after Python is what it prints."""
    text = (ROOT / page).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "page", module := types.ModuleType("page"))
    printed, ended = io.StringIO(), None
    for block in FENCED.finditer(text):
        language, body = block.groups()
        if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", body)):
            (tmp_path / named[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            at_its_line = "\n" * text.count("\n", 0, block.start(2)) + body
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(compile(at_its_line, ROOT / page, "exec"), vars(module))
            ended = block.end()
        elif language == "text" and page in TUTORIALS and ended and not text[ended : block.start()].strip():
            assert printed.getvalue() == body
    assert ended or page not in TUTORIALS


@pytest.fixture(scope="module")
def generated():
    return runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]()


@pytest.mark.parametrize("page", ["reference.md", "combinations.md"])
def test_a_generated_page_is_current(page, generated):
    current = (ROOT / "docs" / page).read_text(encoding="utf-8") == generated[page]
    assert current, "Run: python docs/generate.py"


def test_the_reference_reaches_nested_tables(generated):
    for heading in ("### `load.class`", "### `roads.road`", "#### `unit-commitment.unit`", "#### `typhoon.zones`"):
        assert heading in generated["reference.md"]


def test_the_tutorial_explains_every_invariant():
    from gridward.testing import INVARIANTS

    text = (ROOT / "docs" / "writing-a-plugin.md").read_text(encoding="utf-8")
    assert [invariant.__name__ for invariant in INVARIANTS if f"| `{invariant.__name__}` |" not in text] == []
