"""The analyses' public names stay forever, so they must be able to grow, and the docs may use no others."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

PACKAGES = [
    *(
        f"offline.{name}"
        for name in ("direction", "gamma", "iaf", "pac", "sleep", "sources", "stamps", "study", "theta")
    ),
    "simulators.planted",
    "simulators.sleeper",
]


@pytest.mark.parametrize("package", PACKAGES)
def test_public_calls_are_documented_and_take_their_options_by_keyword(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        public = getattr(module, name)
        # A dataclass without a docstring gets its signature as one.
        assert public.__doc__ and not public.__doc__.startswith(f"{name}("), name
        for parameter in list(inspect.signature(public).parameters.values())[name == "Sleeper" :]:
            assert parameter.default is parameter.empty or parameter.kind is parameter.KEYWORD_ONLY, name


def test_the_docs_import_only_public_names():
    pages = (Path(__file__).parents[2] / "docs").glob("*.md")
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    imports = re.findall(rf"^from ((?:{'|'.join(PACKAGES)})\S*) import (.*)", text, re.MULTILINE)
    assert {package for package, _ in imports} == set(PACKAGES)
    for package, names in imports:
        assert set(names.split(", ")) <= set(importlib.import_module(package).__all__)
