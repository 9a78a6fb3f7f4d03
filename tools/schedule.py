"""A pytest plugin: marks slow tests, and shares tests among workers so that nothing runs twice."""

import os
from collections import Counter
from typing import Any

import pytest

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")}
EXPENSIVE = {"auto", "neural", "grid", "dos"}  # fixtures that solve the paper's portfolio in full


def pytest_configure(config: pytest.Config) -> None:
    if config.option.numprocesses:
        os.environ.update(ONE_THREAD)  # the workers start later, and inherit it


def shared_fixtures(item: Any) -> dict[str, str]:
    """The project's fixtures that this test uses and that outlive it: a name for each instance."""
    if not isinstance(item, pytest.Function):
        return {}
    params = item.callspec.params if hasattr(item, "callspec") else {}
    names = list(item.fixturenames)
    if "request" in item._fixtureinfo.argnames:  # as in request.getfixturevalue(method)
        names += [value for value in params.values() if isinstance(value, str)]
    return {
        f"{fixture.func.__module__}.{name}[{params.get(name, '')}]": name
        for name in names
        for fixture in item.session._fixturemanager.getfixturedefs(name, item) or ()
        if fixture.scope != "function" and not fixture.func.__module__.startswith("_pytest")
    }


@pytest.hookimpl(tryfirst=True)  # before -m and xdist read the marks
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    needs: dict[pytest.Item, set[str]] = {}
    linked: list[set[str]] = []  # two fixtures that any test uses together share a worker
    for item in items:
        fixtures = shared_fixtures(item)
        if EXPENSIVE & set(fixtures.values()) or item.get_closest_marker("install"):
            item.add_marker("slow")
        if keys := {str(item.path)} if item.path.suffix == ".ipynb" else set(fixtures):
            needs[item] = keys
            joined = keys.union(*(group for group in linked if group & keys))
            linked = [group for group in linked if not group & keys] + [joined]

    number = {key: n for n, group in enumerate(linked) for key in group}
    groups = {item: number[min(keys)] for item, keys in needs.items()}
    for item, group in groups.items():
        item.add_marker(pytest.mark.xdist_group(f"group{group}"))

    # The largest groups start first, and quick single tests keep every worker busy to the end.
    size = Counter(groups.values())
    items.sort(
        key=lambda item: (
            (-size[groups[item]], groups[item])
            if item in groups
            else (0, item.get_closest_marker("slow") is None)
        )
    )
