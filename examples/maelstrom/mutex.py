#!/usr/bin/env python3
"""mutex. Faulty: a lock expires, in case its holder has died, and so is given away while the holder is only slow."""

import time

from database import Database, Refused, State
from node import FAULTY, Body, Node

LEASE_SECONDS = 0.05

node = Node()
database = Database(node)


@node.on("acquire")
def acquire(request: Body) -> None:
    key = str(request["body"]["key"])

    def take(locks: State) -> Body:
        if key in locks and not (FAULTY and time.time() > locks[key]["since"] + LEASE_SECONDS):
            raise Refused("the lock is held")
        locks[key] = {"token": request["body"]["value"], "since": time.time()}
        return {}

    database.transact(request, take)


@node.on("release")
def release(request: Body) -> None:
    key = str(request["body"]["key"])

    def free(locks: State) -> Body:
        if key not in locks or locks[key]["token"] != request["body"]["value"]:
            raise Refused("the lock is not held with this token")
        del locks[key]
        return {}

    database.transact(request, free)


node.run()
