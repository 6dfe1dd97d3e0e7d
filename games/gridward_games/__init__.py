"""The ready-made games: study files that compose plugins."""

from pathlib import Path

from gridward import hookimpl


@hookimpl
def gridward_games() -> dict[str, Path]:
    return {path.stem: path for path in Path(__file__).parent.glob("*.toml")}
