"""What the example nodes share: Maelstrom's framing, requests with callbacks, and a timer."""

import json
import sys
import threading
import time
from typing import Any, Callable

Body = dict[str, Any]
Handler = Callable[[Body], None]

# Each example makes one classic mistake when it is given the argument "faulty".
FAULTY = "faulty" in sys.argv[1:]


class Node:
    """Handlers, callbacks and timers run one at a time."""

    def __init__(self) -> None:
        self.id = ""
        self.peers: list[str] = []
        self._handlers: dict[str, Handler] = {"init": self._init}
        self._callbacks: dict[int, Handler] = {}
        self._last_msg_id = 0
        self._lock = threading.Lock()

    def on(self, kind: str) -> Callable[[Handler], None]:
        """Register the handler of a type of message. It gets the whole envelope."""
        return lambda handler: self._handlers.update({kind: handler})

    def send(self, dest: str, body: Body) -> None:
        print(json.dumps({"src": self.id, "dest": dest, "body": body}), flush=True)

    def reply(self, request: Body, **fields: Any) -> None:
        asked = request["body"]
        self.send(request["src"], {"type": asked["type"] + "_ok", **fields, "in_reply_to": asked["msg_id"]})

    def call(self, dest: str, body: Body, then: Handler) -> None:
        """Send a request. If a reply comes, its body goes to then."""
        self._last_msg_id += 1
        self._callbacks[self._last_msg_id] = then
        self.send(dest, {**body, "msg_id": self._last_msg_id})

    def every(self, seconds: float, work: Callable[[], None]) -> None:
        def repeat() -> None:
            while True:
                time.sleep(seconds)
                with self._lock:
                    work()

        threading.Thread(target=repeat, daemon=True).start()

    def run(self) -> None:
        for line in sys.stdin:
            message = json.loads(line)
            body = message["body"]
            with self._lock:
                if "in_reply_to" not in body:
                    self._handlers[body["type"]](message)
                elif callback := self._callbacks.pop(body["in_reply_to"], None):
                    callback(body)

    def _init(self, request: Body) -> None:
        self.id = request["body"]["node_id"]
        self.peers = [name for name in request["body"]["node_ids"] if name != self.id]
        self.reply(request)
