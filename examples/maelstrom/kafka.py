#!/usr/bin/env python3
"""kafka, with each log as one list in lin-kv. Faulty: it writes the longer list back with no compare-and-set."""

from typing import Any, Callable

from node import FAULTY, Body, Node

node = Node()


def read(key: str, then: Callable[[Any], None]) -> None:
    """A missing key reads as None."""
    node.call("lin-kv", {"type": "read", "key": key}, lambda answer: then(answer.get("value")))


def for_each(items: dict[str, Body], then: Callable[[dict[str, Any]], None]) -> None:
    """Send some requests to lin-kv at once, and pass on their values by name."""
    values: dict[str, Any] = {}

    def ask(name: str) -> None:
        def answered(answer: Body) -> None:
            values[name] = answer.get("value")
            if len(values) == len(items):
                then({name: value for name, value in values.items() if value is not None})

        node.call("lin-kv", items[name], answered)

    for name in items:
        ask(name)
    if not items:
        then({})


@node.on("send")
def send(request: Body) -> None:
    key = "log/" + request["body"]["key"]

    def extend(log: list[Any] | None) -> None:
        old = log or []
        new = [*old, request["body"]["msg"]]
        update = {"type": "cas", "key": key, "from": old, "to": new, "create_if_not_exists": True}

        def done(answer: Body) -> None:
            if answer["type"] == "error":
                read(key, extend)
            else:
                node.reply(request, offset=len(old))

        node.call("lin-kv", {"type": "write", "key": key, "value": new} if FAULTY else update, done)

    read(key, extend)


@node.on("poll")
def poll(request: Body) -> None:
    offsets = request["body"]["offsets"]

    def answer(logs: dict[str, Any]) -> None:
        node.reply(request, msgs={key: list(enumerate(log))[offsets[key]:] for key, log in logs.items()})

    for_each({key: {"type": "read", "key": "log/" + key} for key in offsets}, answer)


@node.on("commit_offsets")
def commit(request: Body) -> None:
    offsets = request["body"]["offsets"]
    writes = {key: {"type": "write", "key": "commit/" + key, "value": offset} for key, offset in offsets.items()}
    for_each(writes, lambda _: node.reply(request))


@node.on("list_committed_offsets")
def list_committed(request: Body) -> None:
    reads = {key: {"type": "read", "key": "commit/" + key} for key in request["body"]["keys"]}
    for_each(reads, lambda offsets: node.reply(request, offsets=offsets))


node.run()
