#!/usr/bin/env python3
"""A regular register that outlives its nodes, for the regular-register load.

faultline run --bin examples/regular-register/node.py \\
    --workload regular-register --faults churn,delay --param delta=500ms
"""

import json
import sys
import threading
from collections.abc import Callable

DELTA_SECONDS = 0.5


class Node:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.name = ""
        self.active = False
        self.version: tuple[int, str] = (0, "")
        self.value: object = None
        # Those who asked for this node's copy before it had one.
        self.askers: list[str] = []

    def send(self, dest: str, **body: object) -> None:
        line = json.dumps({"src": self.name, "dest": dest, "body": body})
        print(line, flush=True)

    def after(self, deltas: int, action: Callable[[], None]) -> None:
        def locked() -> None:
            with self.lock:
                action()

        timer = threading.Timer(deltas * DELTA_SECONDS, locked)
        timer.daemon = True
        timer.start()

    def share(self, dest: str) -> None:
        self.send(dest, type="copy", version=self.version, value=self.value)

    def activate(self, answer: Callable[[], None]) -> None:
        self.active = True
        for asker in self.askers:
            self.share(asker)
        answer()

    def handle(self, line: str) -> None:
        message = json.loads(line)
        src, body = message["src"], message["body"]
        kind = body["type"]

        def answer(**fields: object) -> None:
            self.send(
                src, type=kind + "_ok", in_reply_to=body["msg_id"], **fields
            )

        if kind == "init":
            self.name, self.active = body["node_id"], not body.get("joining")
            answer()
        elif kind == "join":
            self.after(1, lambda: self.send("*", type="inquiry"))
            self.after(3, lambda: self.activate(answer))
        elif kind == "read":
            answer(value=self.value)
        elif kind == "write":
            self.version = (self.version[0] + 1, self.name)
            self.value = body["value"]
            self.share("*")
            self.after(1, answer)
        elif kind == "inquiry" and self.active:
            self.share(src)
        elif kind == "inquiry":
            self.askers.append(src)
        elif kind == "copy":
            count, writer = body["version"]
            if (count, writer) > self.version:
                self.version, self.value = (count, writer), body["value"]


def main() -> None:
    node = Node()
    for line in sys.stdin:
        with node.lock:
            node.handle(line)


if __name__ == "__main__":
    main()
