"""A Sparkplug edge node made with pysparkplug, run by that package's own Python. Takes the broker's port."""

import os
import queue
import sys

import pysparkplug as spb
from pysparkplug import DataType

commands = queue.Queue()
start = spb.get_current_timestamp()


def metric(name, datatype, value, after=0, **flags):
    return spb.Metric(timestamp=start + after, name=name, datatype=datatype, value=value, **flags)


client = spb.Client()
node = spb.EdgeNode("plant", "edge", [], client, cmd_callback=lambda _, message: commands.put(message))
declared = [
    metric("rms", DataType.FLOAT, 2.41, alias=1),
    metric("oil", DataType.INT16, -87, alias=2),
    metric("hours", DataType.UINT32, 4_000_000_000, alias=3),
    metric("model", DataType.STRING, "4711", alias=4),
]
node.register(spb.Device("pump", declared))
node.connect("127.0.0.1", port=int(sys.argv[1]))

sys.stdin.readline()
changes = (
    metric(None, DataType.INT16, -90, 2, alias=2),
    metric(None, DataType.FLOAT, None, 2, alias=1, is_null=True),
    metric(None, DataType.FLOAT, 2.5, 1, alias=1, is_historical=True),
)
topic = spb.Topic(group_id="plant", message_type=spb.MessageType.DDATA, edge_node_id="edge", device_id="pump")
data = spb.DData(spb.get_current_timestamp(), seq=2, metrics=changes)
client.publish(spb.Message(topic, data, spb.QoS.AT_MOST_ONCE, retain=False))

(command,) = commands.get(timeout=60).payload.metrics
print(command.name, command.value, flush=True)
os._exit(0)  # no goodbye, so that the broker sends the will
