"""The package stays easy to look through. pyproject.toml has the rules for its imports."""

from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "worker/gnd_worker"
MOST_MODULES = 16


def test_no_folder_is_crowded():
    modules = (file for file in PACKAGE.rglob("*.py") if file.name != "__init__.py")
    counts = Counter(str(file.parent.relative_to(PACKAGE)) for file in modules)
    assert len(counts) > 10
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}
