"""Benchmarks, selectors, estimators and studies, found through entry points: the library's own like anybody's."""

from importlib.metadata import entry_points
from typing import Any

from .._tools.checks import unknown_name


def names(group: str) -> list[str]:
    """The installed names in `pymor_subsample.<group>`. Nothing is imported, so a broken plugin does no harm."""
    return sorted(entry_points(group=f"pymor_subsample.{group}").names)


def load(group: str, name: str) -> Any:
    found = {point.name: point for point in entry_points(group=f"pymor_subsample.{group}")}
    if name not in found:
        raise unknown_name({"studies": "study"}.get(group, group[:-1]), name, sorted(found))
    try:
        return found[name].load()
    except Exception as error:  # a plugin is the user's code
        raise ImportError(f"the plugin {name!r} ({found[name].value}) cannot be loaded: {error}") from error
