#!/usr/bin/env python3
"""broadcast, in batches along the topology. Faulty: it never sends a batch again, so a partition loses it."""

from functools import partial

from node import FAULTY, Body, Node

node = Node()
messages: set[int] = set()
unacknowledged: dict[str, set[int]] = {}


def learn(heard: set[int], source: str) -> None:
    for neighbour, pending in unacknowledged.items():
        if neighbour == source:
            pending -= heard
        else:
            pending |= heard - messages
    messages.update(heard)


def acknowledge(neighbour: str, batch: list[int], _reply: Body) -> None:
    unacknowledged[neighbour].difference_update(batch)


def gossip() -> None:
    for neighbour, pending in unacknowledged.items():
        if batch := sorted(pending):
            node.call(neighbour, {"type": "gossip", "messages": batch}, partial(acknowledge, neighbour, batch))
        if FAULTY:
            pending.clear()


@node.on("topology")
def topology(request: Body) -> None:
    for neighbour in request["body"]["topology"][node.id]:
        unacknowledged[neighbour] = set(messages)
    node.reply(request)


@node.on("broadcast")
def broadcast(request: Body) -> None:
    learn({request["body"]["message"]}, request["src"])
    node.reply(request)


@node.on("gossip")
def hear_gossip(request: Body) -> None:
    learn(set(request["body"]["messages"]), request["src"])
    node.reply(request)


@node.on("read")
def read(request: Body) -> None:
    node.reply(request, messages=sorted(messages))


node.every(0.1, gossip)
node.run()
