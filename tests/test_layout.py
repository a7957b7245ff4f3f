"""The package stays easy to look through. pyproject.toml has the rules for its imports."""

import re
import tomllib
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "worker/gnd_worker"
MOST_MODULES = 16


def test_no_folder_is_crowded():
    modules = (file for file in PACKAGE.rglob("*.py") if file.name != "__init__.py")
    counts = Counter(str(file.parent.relative_to(PACKAGE)) for file in modules)
    assert len(counts) > 10
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_the_documented_layers_are_the_import_rules():
    root = PACKAGE.parents[1]
    rules = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["importlinter"]
    enforced = [re.findall(r"\w+", layer) for layer in rules["contracts"][0]["layers"]]
    picture = (root / "docs/architecture.md").read_text().split("```")[1].splitlines()[1:]
    assert [re.findall(r"(\w+)(?:/|\.py)", line[:38]) for line in picture] == enforced
