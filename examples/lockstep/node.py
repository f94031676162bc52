#!/usr/bin/env python3
"""A broadcast node in lockstep: it takes its time and randomness from the harness.

It sends each message to every peer, and again after a growing wait until the peer
acknowledges it. With the planted bug "gives-up" it stops after three tries, so a
long enough partition loses the message.
"""

import json
import os
import random
import sys
from dataclasses import dataclass
from typing import Any

Body = dict[str, Any]

MILLISECOND = 1_000_000
FIRST_WAIT = 100 * MILLISECOND
LONGEST_WAIT = 800 * MILLISECOND
GIVES_UP = os.environ.get("FAULTLINE_BUG") == "gives-up"


@dataclass
class Delivery:
    """A message that a peer has not acknowledged."""

    due: int
    tries: int = 0


class Node:
    def __init__(self, init: Body) -> None:
        if not init.get("lockstep"):
            sys.exit("this node runs only in lockstep: give faultline --lockstep, on sim")
        self.id: str = init["node_id"]
        self.peers: list[str] = [name for name in init["node_ids"] if name != self.id]
        self.random = random.Random(init["seed"])
        self.messages: set[int] = set()
        self.pending: dict[tuple[str, int], Delivery] = {}

    def send(self, dest: str, **body: Any) -> None:
        sys.stdout.write(json.dumps({"src": self.id, "dest": dest, "body": body}) + "\n")

    def handle(self, now: int, src: str, body: Body) -> None:
        kind, answer = body["type"], {}
        if kind == "broadcast":
            self.messages.add(body["message"])
            for peer in self.peers:
                self.pending[peer, body["message"]] = Delivery(due=now)
        elif kind == "read":
            answer["messages"] = sorted(self.messages)
        elif kind == "gossip":
            self.messages.add(body["message"])
            self.send(src, type="ack", message=body["message"])
        elif kind == "ack":
            self.pending.pop((src, body["message"]), None)
        if "msg_id" in body:
            self.send(src, type=kind + "_ok", in_reply_to=body["msg_id"], **answer)

    def send_what_is_due(self, now: int) -> None:
        for (peer, message), delivery in list(self.pending.items()):
            if delivery.due > now:
                continue
            self.send(peer, type="gossip", message=message)
            wait = min(FIRST_WAIT << delivery.tries, LONGEST_WAIT)
            delivery.due = now + self.random.randint(wait // 2, wait)
            delivery.tries += 1
            if GIVES_UP and delivery.tries == 3:
                del self.pending[peer, message]

    def finish_input(self) -> None:
        """Hand control back to the harness, and say when to be woken if nothing comes first."""
        wake = min((delivery.due for delivery in self.pending.values()), default=None)
        self.send("faultline", type="done", wake=wake)
        sys.stdout.flush()


def main() -> None:
    node = None
    for line in sys.stdin:
        message = json.loads(line)
        node = node or Node(message["body"])
        node.handle(message["time"], message["src"], message["body"])
        node.send_what_is_due(message["time"])
        node.finish_input()


if __name__ == "__main__":
    main()
