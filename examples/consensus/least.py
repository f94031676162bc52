#!/usr/bin/env python3
"""Consensus in one round: hear from the whole world, and take the least value.

It is right until a node goes, which `--faults crash` brings about.
"""

import json
import sys
from collections import defaultdict
from typing import Any

name = ""
# For each key, what each node proposed; None stands for an abstention.
heard: dict[int, dict[str, int | None]] = defaultdict(dict)
proposals: dict[int, dict[str, Any]] = {}


def send(dest: str, **body: object) -> None:
    print(json.dumps({"src": name, "dest": dest, "body": body}), flush=True)


def answer(request: dict[str, Any], **fields: object) -> None:
    kind, msg_id = request["body"]["type"], request["body"]["msg_id"]
    send(request["src"], type=kind + "_ok", in_reply_to=msg_id, **fields)


def hear(key: int, voter: str, value: int | None) -> None:
    votes = heard[key]
    votes[voter] = value
    request = proposals.get(key)
    if request and votes.keys() >= set(request["body"]["value"]["world"]):
        least = min(v for v in votes.values() if v is not None)
        answer(proposals.pop(key), value=least)


for line in sys.stdin:
    message = json.loads(line)
    body = message["body"]
    if body["type"] == "vote":
        hear(body["key"], message["src"], body["value"])
    elif body["type"] == "propose":
        proposals[body["key"]] = message
        send("*", type="vote", key=body["key"], value=body["value"]["value"])
        hear(body["key"], name, body["value"]["value"])
    else:
        name = body.get("node_id", name)
        if body["type"] == "abstain":
            send("*", type="vote", key=body["key"], value=None)
        answer(message)
