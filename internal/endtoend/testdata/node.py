#!/usr/bin/env python3
"""A Maelstrom node that behaves as its first argument says. Registers are kept in lin-kv."""
import json
import os
import sys

manner = sys.argv[1]
marker = os.path.join(os.environ["FAULTLINE_DATA_DIR"], "started")
restarted = os.path.exists(marker)
open(marker, "w").close()
me, everyone, waiting, seen, count = "", [], {}, set(), 0


def send(dest, body, src=None):
    print(json.dumps({"src": src or me, "dest": dest, "body": body}), flush=True)


def reply(request, **body):
    send(request["src"], {"type": request["body"]["type"] + "_ok", **body, "in_reply_to": request["body"]["msg_id"]})


def ask_store(body, then):
    waiting[len(waiting) + 1] = then
    send("lin-kv", {**body, "msg_id": len(waiting)})


def register(request):
    body = request["body"]
    if manner == "hangs" and restarted:
        return
    if manner == "lies-then-hangs" and body["type"] == "read":
        reply(request, value=-1)
    elif manner == "read-only" and restarted and body["type"] != "read":
        reply(request, type="error", code=11, text="the disk is read-only")
    elif manner == "leader-only" and me != everyone[0]:
        reply(request, type="error", code=11, text="not the leader")
    elif manner == "forwards" and me != everyone[0]:
        send(everyone[0], body, src=request["src"])
    else:
        ask_store(body, lambda answer: reply(request, **answer))


for line in sys.stdin:
    message = json.loads(line)
    body = message["body"]
    kind = body["type"]
    if "in_reply_to" in body:
        waiting[body["in_reply_to"]](body)
    elif kind == "init":
        me, everyone = body["node_id"], body["node_ids"]
        if manner == "asks-in-init":
            ask_store({"type": "write", "key": me, "value": 1}, lambda _, init=message: reply(init))
        elif not (manner == "lies-then-hangs" and restarted):
            reply(message)
    elif manner == "dies" and restarted:
        send("faultline", {"type": "halt", "reason": "no more"})
    elif kind == "generate":
        count += 1
        reply(message, id=f"{me}-{count}")
    elif manner != "never-retries":
        register(message)
    elif kind == "read":
        reply(message, messages=sorted(seen))
    elif kind == "topology":
        reply(message)
    elif kind == "broadcast":
        seen.add(body["message"])
        for other in everyone:
            send(other, {"type": "gossip", "message": body["message"]})
        reply(message)
    else:
        seen.add(body["message"])
