#!/usr/bin/env python3
"""txn-list-append, with the whole database in one key of lin-kv. Faulty: it commits with no compare-and-set."""

from database import Database, State
from node import FAULTY, Body, Node

node = Node()
database = Database(node)


@node.on("txn")
def transact(request: Body) -> None:
    def run(lists: State) -> Body:
        steps = []
        for f, key, value in request["body"]["txn"]:
            if f == "append":
                lists[str(key)] = [*lists.get(str(key), []), value]
            steps.append([f, key, value if f == "append" else lists.get(str(key))])
        return {"txn": steps}

    database.transact(request, run, blindly=FAULTY)


node.run()
