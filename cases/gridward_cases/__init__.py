"""The built-in networks. Each file names its source."""

from pathlib import Path

from gridward import hookimpl


@hookimpl
def gridward_cases() -> dict[str, Path]:
    return {path.stem: path for path in Path(__file__).parent.glob("*.m")}
