"""The steps of docs/state.md, with real workers on two real clusters."""

import json
from concurrent.futures import ThreadPoolExecutor

from tests.stream.test_worker_losses import recreate
from tests.support.command import gnd
from tests.support.worker_process import Site
from tests.support.worker_traffic import Unbroken, ring, routes, with_circuits

MESSAGES = with_circuits(routes(6000))


def test_take_over_back_up_restore_and_move(site, own_broker, tmp_path):
    due, backup = Unbroken([ring()], MESSAGES).replies, tmp_path / "backup.jsonl"
    first = site.start(journal_slack_bytes=0)
    site.send(MESSAGES[:100])
    site.await_replies(100)
    flags = "-b", site.bootstrap_servers, "--group", site.group
    with ThreadPoolExecutor() as pool:
        file = site.folder / "ring-0.json"
        export, sent = pool.submit(gnd, "export", "-o", backup, *flags, "--network", file), 100
        while sent < 200 or (sent < 5000 and not export.done()):
            site.send(MESSAGES[sent : sent + 50])
            site.await_replies(sent := sent + 50)
    assert export.result().returncode == 0, export.result().stderr
    held = json.loads(backup.read_bytes().splitlines()[0])["place"]["offset"]
    site.send(MESSAGES[sent:5500])
    site.await_replies(5500)
    assert first.total("gnd_transaction_failures_total") == 0
    first.stop()

    recreate(site, site.journal)
    site.send(MESSAGES[5500:])
    site.start("b", **{"from": backup})
    with Site(own_broker.bootstrap_servers, tmp_path / "broker") as other:
        other.send(MESSAGES[held:])
        other.start(**{"from": backup})
        assert other.final_replies(len(due) - held) == due[held:]
    assert site.final_replies(len(due)) == due
