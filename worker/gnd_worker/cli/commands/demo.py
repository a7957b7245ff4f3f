"""`gnd demo`."""

from typing import Annotated

import typer


def demo(
    topology: Annotated[
        str, typer.Option(help="A topohub topology with a demand matrix, such as sndlib/geant.")
    ] = "sndlib/germany50",
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="How long the day lasts.")] = 24,
    rate: Annotated[int, typer.Option(min=1, max=20_000, help="Messages a second.")] = 500,
    with_broker: Annotated[
        bool, typer.Option("--broker/--no-broker", help="Go through a real Kafka broker.")
    ] = True,
) -> None:
    """Watch links sleep and wake through a day on a real topology. Nothing needs preparing."""
    from gnd_worker.tools.demo.show import show

    show(topology, seconds, rate, with_broker)
