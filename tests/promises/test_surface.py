"""Nothing that a release offered goes away."""

import json
import os
from pathlib import Path

import pytest
from typer import rich_utils

from gnd_worker.stream.settings import WorkerSettings
from tests.promises import surface
from tests.promises.release import Checkout
from tests.promises.stored_state import served_facts

ROOT = Path(__file__).parents[2]


@pytest.fixture
def gone(release):
    def missing_from(part, facts):
        promised = json.loads((release / "surface.json").read_bytes())[part]
        assert promised
        return sorted(set(promised) - set(facts))

    return missing_from


def test_commands_and_flags_stay(gone, gnd, monkeypatch):
    monkeypatch.setattr(rich_utils, "MAX_WIDTH", 300)
    monkeypatch.setattr(rich_utils, "FORCE_TERMINAL", False)
    assert gone("commands", surface.commands_and_flags(lambda *call: gnd(*call, "--help"))) == []


def test_settings_stay(gone):
    assert gone("settings", WorkerSettings.model_fields) == []


def test_message_fields_and_error_codes_stay(gone):
    assert gone("messages", surface.message_fields(ROOT)) == []


def test_the_keys_of_printed_json_stay(gone, gnd, release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert gone("printed", surface.printed_keys(gnd, release / "replies")) == []


def test_the_librarys_signatures_stay(gone):
    assert gone("library", surface.library(Checkout(ROOT))) == []


def test_routes_and_metrics_stay(gone, gnd, broker, release, tmp_path):
    served = served_facts(gnd, os.environ, broker.bootstrap_servers, release, tmp_path)
    assert gone("served", served) == []
