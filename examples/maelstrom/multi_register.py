#!/usr/bin/env python3
"""multi-register. Faulty: it answers a transaction that only reads from the last state that this node saw."""

from database import Database, State
from node import FAULTY, Body, Node

node = Node()
database = Database(node)
last_seen: State = {}


@node.on("txn")
def transact(request: Body) -> None:
    asked = request["body"]["txn"]

    def run(registers: State) -> Body:
        last_seen.update(registers)
        steps = []
        for f, key, value in asked:
            if f == "w":
                registers[str(key)] = value
            steps.append([f, key, registers.get(str(key))])
        return {"txn": steps}

    if FAULTY and all(f == "r" for f, _, _ in asked):
        node.reply(request, **run(last_seen))
    else:
        database.transact(request, run)


node.run()
