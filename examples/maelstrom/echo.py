#!/usr/bin/env python3
"""echo. Faulty: it changes the payload's case."""

from node import FAULTY, Body, Node

node = Node()


@node.on("echo")
def echo(request: Body) -> None:
    payload = request["body"]["echo"]
    node.reply(request, echo=payload.lower() if FAULTY else payload)


node.run()
