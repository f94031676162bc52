#!/usr/bin/env python3
"""txn-rw-register at read-committed, available in a partition: each node commits alone and tells its peers.

Faulty: it sends each write as it makes it, so a peer can show one that the transaction went on to replace.
"""

from node import FAULTY, Body, Node

node = Node()
# By key: the stamp of the transaction that wrote it, and the value. The highest stamp wins.
registers: dict[int, tuple[tuple[int, str], int]] = {}
clock = 0
# By peer and number: the messages that have not been acknowledged.
unacknowledged: dict[tuple[str, int], Body] = {}
sent = 0


def deliver(peer: str, number: int) -> None:
    def acknowledged(_: Body) -> None:
        unacknowledged.pop((peer, number), None)

    node.call(peer, unacknowledged[peer, number], acknowledged)


def replicate(writes: dict[int, int]) -> None:
    global sent
    sent += 1
    for peer in node.peers:
        unacknowledged[peer, sent] = {"type": "replicate", "stamp": (clock, node.id), "writes": list(writes.items())}
        deliver(peer, sent)


def retry() -> None:
    for peer, number in list(unacknowledged):
        deliver(peer, number)


@node.on("txn")
def transact(request: Body) -> None:
    global clock
    clock += 1
    steps = []
    writes = {}
    for f, key, value in request["body"]["txn"]:
        if f == "w":
            registers[key] = ((clock, node.id), value)
            writes[key] = value
            if FAULTY:
                replicate({key: value})
        steps.append([f, key, registers[key][1] if key in registers else None])
    if writes and not FAULTY:
        replicate(writes)
    node.reply(request, txn=steps)


@node.on("replicate")
def merge(message: Body) -> None:
    global clock
    time, origin = message["body"]["stamp"]
    clock = max(clock, time)
    for key, value in message["body"]["writes"]:
        if key not in registers or registers[key][0] <= (time, origin):
            registers[key] = ((time, origin), value)
    node.reply(message)


node.every(1, retry)
node.run()
