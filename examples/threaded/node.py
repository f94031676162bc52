#!/usr/bin/env python3
"""A broadcast node with threads, sleeps, random numbers and a file, for `--on exact`.

    faultline run --bin node.py --workload broadcast --nodes 3 --on exact --faults partition,crash

With "faulty" as its argument it gives up after three tries, so a partition loses messages.
The same node is here in Go, and without the mistake in JavaScript and Ruby.
"""

import json
import os
import random
import sys
import threading
import time
from typing import Any

TRIES = 3 if "faulty" in sys.argv[1:] else sys.maxsize
NAME = os.environ["FAULTLINE_NODE"]

lock = threading.Lock()
saved = open(os.path.join(os.environ["FAULTLINE_DATA_DIR"], "messages"), "a+")
saved.seek(0)
messages = {int(line) for line in saved}
# For each peer, how often each message that it has not acknowledged has been sent.
unacknowledged: dict[str, dict[int, int]] = {}


def send(dest: str, **body: Any) -> None:
    sys.stdout.write(json.dumps({"src": NAME, "dest": dest, "body": body}) + "\n")
    sys.stdout.flush()


def gossip(peer: str) -> None:
    while True:
        time.sleep(random.uniform(0.1, 0.3))
        with lock:
            due = {message: tries + 1 for message, tries in unacknowledged[peer].items() if tries < TRIES}
            unacknowledged[peer] = due
            if due:
                send(peer, type="gossip", messages=list(due))


def learn(heard: list[int]) -> None:
    for message in set(heard) - messages:
        print(message, file=saved, flush=True)
        print(f"{time.time():.6f} thread {threading.get_native_id()} learned {message}", file=sys.stderr)
        messages.add(message)
        for pending in unacknowledged.values():
            pending[message] = 0


def handle(source: str, body: dict[str, Any]) -> None:
    with lock:
        kind, reply = body["type"], {}
        if kind == "init":
            for peer in set(body["node_ids"]) - {NAME}:
                unacknowledged[peer] = dict.fromkeys(messages, 0)
                threading.Thread(target=gossip, args=(peer,), daemon=True).start()
        elif kind == "broadcast":
            learn([body["message"]])
        elif kind == "read":
            reply["messages"] = list(messages)
        elif kind == "gossip":
            learn(body["messages"])
            send(source, type="heard", messages=body["messages"])
        elif kind == "heard":
            for message in body["messages"]:
                unacknowledged.get(source, {}).pop(message, None)
        if "msg_id" in body:
            send(source, type=kind + "_ok", in_reply_to=body["msg_id"], **reply)


for line in sys.stdin:
    request = json.loads(line)
    if request["body"]["type"] == "init":
        handle(request["src"], request["body"])
    else:
        threading.Thread(target=handle, args=(request["src"], request["body"])).start()
