#!/usr/bin/env python3
"""lin-kv, as a proxy of the lin-kv service. Faulty: it uses seq-kv, whose reads can be stale."""

from node import FAULTY, Body, Node

node = Node()
service = "seq-kv" if FAULTY else "lin-kv"


def forward(request: Body) -> None:
    node.call(service, request["body"], lambda answer: node.reply(request, **answer))


for kind in ("read", "write", "cas"):
    node.on(kind)(forward)

node.run()
