#!/usr/bin/env python3
"""txn-list-append, with the whole database in one key of lin-kv. Faulty: it commits with no compare-and-set."""

from node import FAULTY, Body, Node

TXN_CONFLICT = 30

node = Node()


@node.on("txn")
def transact(request: Body) -> None:
    def run(answer: Body) -> None:
        before = answer.get("value", {})
        after = dict(before)
        steps = []
        for f, key, value in request["body"]["txn"]:
            if f == "append":
                after[str(key)] = [*after.get(str(key), []), value]
            steps.append([f, key, value if f == "append" else after.get(str(key))])

        def finish(outcome: Body) -> None:
            if outcome["type"] == "error":
                node.reply(request, type="error", code=TXN_CONFLICT, text="another transaction committed first")
            else:
                node.reply(request, txn=steps)

        if after == before:
            node.reply(request, txn=steps)
        elif FAULTY:
            node.call("lin-kv", {"type": "write", "key": "root", "value": after}, finish)
        else:
            swap = {"type": "cas", "key": "root", "from": before, "to": after, "create_if_not_exists": True}
            node.call("lin-kv", swap, finish)

    node.call("lin-kv", {"type": "read", "key": "root"}, run)


node.run()
