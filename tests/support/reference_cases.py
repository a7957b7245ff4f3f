"""The cost cases in ../shared, with the figures expected of them."""

import csv
import subprocess
import sys
from typing import NamedTuple

import pytest

from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.network import Network


class Case(NamedTuple):
    name: str
    network: Network
    yesterday: list[bytes]
    today: list[bytes]
    expected: dict[str, float]


@pytest.fixture(scope="session")
def reference_cases(shared, tmp_path_factory):
    folder, cases = tmp_path_factory.mktemp("cases"), []
    subprocess.run([sys.executable, shared / "cases/make_cases.py", folder], check=True)
    for row in csv.DictReader((shared / "cases/expected.csv").read_text().splitlines()):
        name = row.pop("case")
        network = load_network(folder / f"{name}.json")
        files = (folder / f"{network.name}.{day}.jsonl" for day in ("yesterday", "today"))
        days = (file.read_bytes().splitlines() for file in files)
        cases.append(Case(name, network, *days, {key: float(row[key]) for key in row}))
    assert len(cases) == 32
    return cases
