"""`gnd`, on restored topics: `python with_topic_ids.py IDS ARGUMENT...`

A worker refuses state whose topics were made anew, and Kafka lets nobody choose a topic's id. So
the ids that the topics had are put back into the broker's answers. Nothing else is changed.
"""

import json
import runpy
import sys

from gnd_worker.kafka.kafka_python.cluster import KafkaPythonCluster

IDS, ask_the_broker = json.loads(sys.argv.pop(1)), KafkaPythonCluster.topic


def topic(cluster, name):
    found = ask_the_broker(cluster, name)
    return found and found._replace(id=IDS.get(name, found.id))


if __name__ == "__main__":
    KafkaPythonCluster.topic = topic
    runpy.run_module("gnd_worker", run_name="__main__")
