#!/usr/bin/env python3
"""queue. Faulty: it acknowledges elements from memory and stores them in batches, so the last batch is never stored."""

from database import Database, State
from node import FAULTY, Body, Node

BATCH = 20

node = Node()
database = Database(node, {"elements": []})
unstored: list[int] = []


@node.on("enqueue")
def enqueue(request: Body) -> None:
    batch = [request["body"]["value"]]
    if FAULTY and len(unstored) < BATCH:
        unstored.extend(batch)
        node.reply(request)
        return
    batch = unstored + batch
    unstored.clear()

    def store(queue: State) -> Body:
        queue["elements"] += batch
        return {}

    database.transact(request, store)


@node.on("dequeue")
def dequeue(request: Body) -> None:
    database.transact(request, lambda queue: {"value": queue["elements"].pop(0) if queue["elements"] else None})


node.run()
