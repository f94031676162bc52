#!/usr/bin/env python3
"""g-counter and pn-counter: each node sends its own sum to every peer. Faulty: it adds a sum again each time."""

from node import FAULTY, Body, Node

node = Node()
# By node: how many adds it has taken, which orders its messages, and their sum.
tallies: dict[str, tuple[int, int]] = {}


def replicate() -> None:
    for peer in node.peers:
        node.send(peer, {"type": "replicate", "tally": tallies.get(node.id, (0, 0))})


@node.on("add")
def add(request: Body) -> None:
    adds, total = tallies.get(node.id, (0, 0))
    tallies[node.id] = (adds + 1, total + request["body"]["delta"])
    node.reply(request)


@node.on("replicate")
def merge(message: Body) -> None:
    adds, total = message["body"]["tally"]
    known = tallies.get(message["src"], (0, 0))
    tallies[message["src"]] = (adds, known[1] + total) if FAULTY else max(known, (adds, total))


@node.on("read")
def read(request: Body) -> None:
    node.reply(request, value=sum(total for _, total in tallies.values()))


node.every(0.2, replicate)
node.run()
