#!/usr/bin/env python3
"""Atomic broadcast in which the oldest node orders every message.

It is right until that node goes, which `--faults churn` brings about.
"""

import json
import sys

name = sequencer = ""

for line in sys.stdin:
    message = json.loads(line)
    body = message["body"]
    kind, value = body["type"], body.get("value")
    outbox: list[tuple[str, dict[str, object]]] = []
    if kind == "init":
        name, sequencer = body["node_id"], body["node_ids"][0]
    elif kind == "mcast":
        outbox.append((sequencer, {"type": "order", "value": value}))
    elif kind == "order":
        outbox.append(("*", {"type": "ordered", "value": value}))
    if kind in ("order", "ordered"):
        event = {"type": "event", "f": "deliver", "value": value}
        outbox.append(("faultline", event))
    else:  # init, join, mcast and leave succeed at once
        answer = {"type": kind + "_ok", "in_reply_to": body["msg_id"]}
        outbox.append((message["src"], answer))
    for dest, content in outbox:
        envelope = {"src": name, "dest": dest, "body": content}
        print(json.dumps(envelope), flush=True)
