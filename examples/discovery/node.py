#!/usr/bin/env python3
"""A node for the discovery workload: it joins by hints and gossips its world.

faultline run --bin examples/discovery/node.py --workload discovery \\
    --faults churn,loss --param gossip=200ms --param d=250ms
"""

import json
import sys
import threading
import time

GOSSIP_SECONDS = 0.2


class Node:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.name = ""
        self.world: set[str] = set()
        self.hints: list[str] = []
        self.active = False
        # The client and the message id of a join that is not yet answered.
        self.waiting: tuple[str, int] | None = None

    def send(self, dest: str, **body: object) -> None:
        line = json.dumps({"src": self.name, "dest": dest, "body": body})
        print(line, flush=True)

    def learn(self, names: list[str]) -> None:
        if not self.world.issuperset(names):
            self.world.update(names)
            world = sorted(self.world)
            self.send("faultline", type="event", f="world", value=world)

    def activate(self) -> None:
        if self.waiting:
            client, msg_id = self.waiting
            self.active, self.waiting = True, None
            self.send(client, type="join_ok", in_reply_to=msg_id)

    def handle(self, line: str) -> None:
        message = json.loads(line)
        src, body = message["src"], message["body"]
        if body["type"] == "init":
            self.name = body["node_id"]
            self.send(src, type="init_ok", in_reply_to=body["msg_id"])
        elif body["type"] == "join":
            self.hints, self.waiting = body["value"], (src, body["msg_id"])
            self.learn([self.name])
            if not self.hints:
                self.activate()
            self.tick()
        elif body["type"] == "join-request" and self.active:
            self.learn([src])
        elif body["type"] == "gossip" and self.world:
            self.learn(body["world"])
            self.activate()

    def tick(self) -> None:
        if self.active:
            for peer in sorted(self.world - {self.name}):
                self.send(peer, type="gossip", world=sorted(self.world))
        else:
            for hint in self.hints:
                self.send(hint, type="join-request")

    def tick_forever(self) -> None:
        while True:
            time.sleep(GOSSIP_SECONDS)
            with self.lock:
                self.tick()


def main() -> None:
    node = Node()
    threading.Thread(target=node.tick_forever, daemon=True).start()
    for line in sys.stdin:
        with node.lock:
            node.handle(line)


if __name__ == "__main__":
    main()
