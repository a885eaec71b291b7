"""The example scenarios that are installed with the package."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def examples() -> list[str]:
    """The names of the examples."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example(name: str) -> Path:
    """The file of an example, such as `bteurope`."""
    if name not in examples():
        raise ValueError(f"there is no example {name!r}; choose one of {', '.join(examples())}")
    return _FOLDER / f"{name}.yaml"


def locate_phases(phases: str | Path) -> Path:
    """Phases named on the command line: a file, or failing that, those of an example."""
    bundled = {path.stem: path for path in (_FOLDER / "phases").glob("*.yaml")}
    return Path(phases) if Path(phases).is_file() else bundled.get(str(phases), Path(phases))


def locate(scenario: str | Path) -> Path:
    """A scenario named on the command line: a file, or failing that, an example."""
    path = Path(scenario)
    return example(str(path)) if not path.is_file() and str(path) in examples() else path
