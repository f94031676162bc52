#!/usr/bin/env python3
"""unique-ids. Faulty: ids come from a counter in memory, which a crash resets."""

import itertools
import uuid

from node import FAULTY, Body, Node

node = Node()
counter = itertools.count()
life = "" if FAULTY else uuid.uuid4().hex


@node.on("generate")
def generate(request: Body) -> None:
    node.reply(request, id=f"{node.id}-{life}{next(counter)}")


node.run()
