"""What the examples with shared state have in common: a whole database in one key of lin-kv."""

import copy
from typing import Any, Callable

from node import Body, Node

TXN_CONFLICT = 30

State = dict[str, Any]


class Refused(Exception):
    """The operation cannot be done in this state."""


class Database:
    def __init__(self, node: Node, initial: State | None = None) -> None:
        self._node = node
        self._initial = initial or {}

    def transact(self, request: Body, change: Callable[[State], Body], blindly: bool = False) -> None:
        """Run change on a copy of the state, commit the copy, and reply with the fields that change returned.

        The commit fails if another came first, unless it is made blindly.
        """

        def refuse(text: str) -> None:
            self._node.reply(request, type="error", code=TXN_CONFLICT, text=text)

        def run(answer: Body) -> None:
            before = answer.get("value", self._initial)
            after = copy.deepcopy(before)
            try:
                fields = change(after)
            except Refused as refusal:
                refuse(str(refusal))
                return

            def finish(outcome: Body) -> None:
                if outcome["type"] == "error":
                    refuse("another transaction committed first")
                else:
                    self._node.reply(request, **fields)

            if after == before:
                self._node.reply(request, **fields)
            elif blindly:
                self._node.call("lin-kv", {"type": "write", "key": "root", "value": after}, finish)
            else:
                swap = {"type": "cas", "key": "root", "from": before, "to": after, "create_if_not_exists": True}
                self._node.call("lin-kv", swap, finish)

        self._node.call("lin-kv", {"type": "read", "key": "root"}, run)
