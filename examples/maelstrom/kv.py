#!/usr/bin/env python3
"""kv. Faulty: it caches what a get returned, and drops that only for an update at the same node."""

from database import Database, State
from node import FAULTY, Body, Node

node = Node()
database = Database(node)
cache: dict[str, str] = {}


@node.on("get")
def get(request: Body) -> None:
    key = str(request["body"]["key"])

    def look_up(strings: State) -> Body:
        cache[key] = strings.get(key, "")
        return {"value": cache[key]}

    if FAULTY and key in cache:
        node.reply(request, value=cache[key])
    else:
        database.transact(request, look_up)


def update(request: Body) -> None:
    body = request["body"]
    key = str(body["key"])

    def store(strings: State) -> Body:
        kept = strings.get(key, "") if body["type"] == "append" else ""
        strings[key] = kept + body["value"]
        cache.pop(key, None)
        return {}

    database.transact(request, store)


node.on("put")(update)
node.on("append")(update)
node.run()
