import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from tests.promises.release import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def gnd():
    """Today's command, in this process, which saves loading the kernels for each call."""
    app = build_app()

    def call(*arguments):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return call
