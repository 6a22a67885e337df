"""Running scenarios in the deterministic simulator."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from . import _native
from .adversary import Adversary, _Bridge

Scenario: TypeAlias = str | Mapping[str, Any]
"""A scenario file's text, or its keys and tables as a dict."""


def _plain(value: Any) -> Any:
    """A value that JSON lacks, such as a range or one of NumPy's, as one that it has."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable):
        return list(value)
    raise TypeError(f"a scenario cannot hold a {type(value).__name__}")


def _text(scenario: Scenario) -> str:
    if isinstance(scenario, str):
        return built_in(scenario) if scenario in built_in_names() else scenario
    if not isinstance(scenario, Mapping):
        raise TypeError(f"a scenario is TOML text or a dict, not a {type(scenario).__name__}")
    return _native.to_toml(json.dumps(scenario, default=_plain), True)


def built_in_names() -> list[str]:
    """The names of the built-in scenarios. Such a name may stand wherever a scenario is wanted."""
    return _native.built_in_names()


def built_in(name: str) -> str:
    """The text of a built-in scenario."""
    return _native.built_in(name)


def simulate(
    scenario: Scenario,
    seed: int | None = None,
    adversary: Adversary | None = None,
    *,
    html: str | os.PathLike[str] | None = None,
    trace: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Simulates a scenario, and returns what `vers scenario run --sim --json` prints.

    Args:
        scenario: TOML text or a dict. A bad one raises `ValueError`.
        seed: The seed. By default it is the scenario's own, which is 1 unless it names another.
        adversary: The program that controls the faulty nodes, beside any attacks that the scenario scripts.
        html: A file to write the report to, as a web page with a timeline of each round.
        trace: A file to write each message and event to, as a line of JSON.
    """
    steering = None
    if adversary is not None:
        if not isinstance(adversary, Adversary):
            raise TypeError("the adversary must be an instance of a subclass of vers.Adversary")
        nodes = list(adversary.nodes)
        if not nodes:
            raise ValueError("the adversary controls no node; list some in its attribute `nodes`")
        steering = (nodes, _Bridge(adversary))
    report = _native.simulate(_text(scenario), seed, steering, trace is not None)
    if html is not None:
        Path(html).write_text(report.to_html(), encoding="utf-8")
    if trace is not None:
        report.write_trace(trace)
    return dict(json.loads(report.to_json()))


def sweep(scenario: Scenario, vary: Mapping[str, Iterable[Any]], seeds: int = 1) -> list[dict[str, Any]]:
    """Simulates every combination of some keys' values on all cores, and returns the rows of `vers scenario sweep`.

    Each key of `vary` is a path in the scenario, as in `{"network.nodes": range(7, 16), "attack.0.versions": [2, 3]}`.
    """
    axes = []
    for key, values in vary.items():
        written = [_native.to_toml(json.dumps(value, default=_plain), False) for value in values]
        axes.append(f"{key}={','.join(written)}")
    return list(json.loads(_native.sweep(_text(scenario), axes, seeds))["rows"])
