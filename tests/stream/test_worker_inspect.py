import pytest

from gnd_worker.cli.commands.inspect import inspect
from gnd_worker.model.errors import InputError
from tests.support.worker_traffic import route


def test_a_running_workers_checkpoint_is_shown(world, capsys):
    world.send([route(1, target=1, demand=3)])
    world.start()
    world.settle()
    inspect(world.path / "a")
    shown = " ".join(capsys.readouterr().out.split())
    assert "partition 0 of gnd-requests: next offset 1," in shown
    assert "network 'ring' policy primal-dual decisions 1 active requests 1 cost 29" in shown
    assert "highest loads 'L0' 3" in shown


def test_what_is_no_checkpoint_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a folder"):
        inspect(tmp_path / "absent")
    with pytest.raises(InputError, match="holds no checkpoint"):
        inspect(tmp_path)
    (tmp_path / "partition-0.sqlite").write_text("not a database")
    with pytest.raises(InputError, match="damaged"):
        inspect(tmp_path)
