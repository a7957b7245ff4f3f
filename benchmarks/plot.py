"""The picture in docs/performance.md: python -m benchmarks.plot docs/day.png"""

import sys

import matplotlib.pyplot as plt

from benchmarks.live_cost import OTHERS, live_day
from gnd_worker.engine.responder import Responder

TOPOLOGY, ALPHA, BREAK_EVEN = "sndlib/nobel-us", 2, 1
_LINES = {"adaptive": "-", **dict(zip(OTHERS, ("--", ":", "-."), strict=True))}


def draw(file: str) -> None:
    network, hours = live_day(TOPOLOGY, ALPHA, BREAK_EVEN)
    figure, (costs, links) = plt.subplots(2, sharex=True, figsize=(8, 5), height_ratios=(2, 1))
    for policy, line in _LINES.items():
        responder, bills, lit = Responder(network, policy=policy), [], []
        for messages in hours:
            responder.answer_all(messages)
            bills.append(responder.summary().bill / 1e6)
            lit.append(responder.link_states().count("on"))
        costs.plot(range(1, 49), bills, line, label=policy)
        links.step(range(1, 49), lit, line)
    costs.set(ylabel="cost, in millions", ylim=0, title=f"Two days of live traffic on {TOPOLOGY}")
    costs.legend(ncols=len(_LINES), loc="lower center", frameon=False)
    links.set(ylabel=f"links on, of {len(network.links)}", xlabel="hour", xticks=range(0, 49, 6))
    links.yaxis.get_major_locator().set_params(integer=True)
    figure.savefig(file, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    draw(sys.argv[1])
