"""What Grafana would hand to the Topology panel, for given answers from Prometheus."""

import json
import os
from pathlib import Path

from tests.support.deployment import DASHBOARDS
from tests.support.tools import node_modules, output_of

(TOPOLOGY,) = (p for p in DASHBOARDS["network.json"]["panels"] if p["type"] == "nodeGraph")
_SCRIPT = Path(__file__).with_name("transform.cjs")


def table(name, rows):
    """As the data source formats one: the time, a column of text for each label, and the value."""
    labels = sorted({label for row in rows for label in row})
    fields = [
        {"name": "Time", "type": "time", "values": [0] * len(rows)},
        *(
            {"name": n, "type": "string", "values": [row.get(n, "") for row in rows]}
            for n in labels
        ),
        {"name": f"Value #{name}", "type": "number", "values": [1] * len(rows)},
    ]
    return {"refId": name, "fields": fields}


def transformed(frames):
    """The frames that are left, by name, each as its columns."""
    given = json.dumps({"transformations": TOPOLOGY["transformations"], "frames": frames})
    variables = os.environ | {"NODE_PATH": str(node_modules())}
    return json.loads(output_of("node", _SCRIPT, input=given, env=variables))
