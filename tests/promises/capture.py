"""`make release-fixtures COMMIT=...`: what a commit writes and offers, kept in releases/."""

import io
import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from gnd_worker.tools.local_broker import temporary_broker
from tests.promises import replies, stored_state, surface
from tests.promises.release import FOLDER, Checkout


def git(*arguments):
    return subprocess.run(["git", *arguments], stdout=subprocess.PIPE, check=True).stdout


def capture(checkout, release):
    for part in ("replies", "state"):
        (release / part).mkdir(parents=True)
    replies.capture(checkout, release / "replies")

    def gnd(*arguments):
        return checkout.gnd(*arguments, cwd=checkout.root)

    with temporary_broker() as address:
        stored_state.capture(checkout, address, release)
        state_dir = checkout.root / "gnd-state"
        served = stored_state.served_facts(gnd, checkout.environment, address, release, state_dir)

    facts = {
        "commands": surface.commands_and_flags(lambda *command: gnd(*command, "--help")),
        "settings": surface.documented_settings(checkout.root),
        "messages": surface.message_fields(checkout.root),
        "printed": surface.printed_keys(gnd, release / "replies"),
        "served": served,
        "library": surface.library(checkout),
    }
    listed = {part: sorted(found) for part, found in facts.items()}
    (release / "surface.json").write_text(json.dumps(listed, indent=1) + "\n")


def main(commit):
    name = git("rev-parse", "--short=7", f"{commit}^{{commit}}").decode().strip()
    with TemporaryDirectory() as scratch:
        root, release = Path(scratch, "checkout"), Path(scratch, name)
        with tarfile.open(fileobj=io.BytesIO(git("archive", name))) as archive:
            archive.extractall(root, filter="data")
        capture(Checkout(root), release)
        shutil.rmtree(FOLDER / name, ignore_errors=True)
        shutil.copytree(release, FOLDER / name)
    print(f"wrote {FOLDER / name}")


if __name__ == "__main__":
    main(*sys.argv[1:])
