#!/usr/bin/env python3
"""g-set, by sending the whole set to every peer. Faulty: it takes a peer's set in place of its own."""

from node import FAULTY, Body, Node

node = Node()
elements: set[int] = set()


def replicate() -> None:
    for peer in node.peers:
        node.send(peer, {"type": "replicate", "elements": sorted(elements)})


@node.on("add")
def add(request: Body) -> None:
    elements.add(request["body"]["element"])
    node.reply(request)


@node.on("replicate")
def merge(message: Body) -> None:
    if FAULTY:
        elements.clear()
    elements.update(message["body"]["elements"])


@node.on("read")
def read(request: Body) -> None:
    node.reply(request, value=sorted(elements))


node.every(0.2, replicate)
node.run()
