"""`python -m gnd_worker` is `gnd`."""

from gnd_worker.cli.app import main

main()
