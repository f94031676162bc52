#!/usr/bin/env python3
"""One durable store for the transaction, queue, log, lock and string workloads.

    store.py FATE                 a lockstep node
    store.py FATE ADDRESS DATA    an HTTP server

Once it has been restarted it is sound, dies, hangs, is read-only or forgets, as FATE says.
"""
import copy
import http.server
import json
import os
import socketserver
import sys
import threading

fate = sys.argv[1]
journal = os.path.join(sys.argv[3] if len(sys.argv) > 2 else os.environ["FAULTLINE_DATA_DIR"], "journal")
if not os.path.exists(journal):
    fate = "sound"
cells, commits, queue, balances = {}, {}, [], {str(account): 12 + account % 2 for account in range(8)}


class Refused(Exception):
    pass


def step(f, key, value):
    if f != "r":
        cells[key] = value if f == "w" else [*cells.get(key, []), value]
    return [f, key, cells.get(key) if f == "r" else value]


def apply(f, key, value):
    if f == "txn":
        return [step(*words) for words in value]
    if f == "read":
        return copy.copy(balances)
    if f == "dequeue":
        return queue.pop(0) if queue else None
    if f == "get":
        return cells.get(key, "")
    if f == "send":
        cells.setdefault(key, []).append(value)
        return len(cells[key]) - 1
    if f == "poll":
        return {key: list(enumerate(cells.get(key, [])))[first:first + 3] for key, first in value.items()}
    if f == "list_committed_offsets":
        return {key: commits[key] for key in value if key in commits}
    if f == "commit_offsets":
        commits.update(value)
    elif f == "enqueue":
        queue.append(value)
    elif f in ("put", "append"):
        cells[key] = (cells.get(key, "") if f == "append" else "") + value
    elif f == "acquire" and key not in cells:
        cells[key] = value
    elif f == "release" and cells.get(key) == value:
        del cells[key]
    elif f == "transfer" and balances[str(value["from"])] >= value["amount"]:
        balances[str(value["from"])] -= value["amount"]
        balances[str(value["to"])] += value["amount"]
    else:
        raise Refused("not in this state")


def perform(f, key, value):
    if f in ("read", "get", "poll", "list_committed_offsets") or f == "txn" and all(words[0] == "r" for words in value):
        return apply(f, key, value)
    if fate == "read-only":
        raise Refused("the disk is read-only")
    result = apply(f, key, value)
    print(json.dumps([f, key, value]), file=log, flush=True)
    return result


def be_node():
    arguments = {"txn": "txn", "send": "msg", "list_committed_offsets": "keys"}
    arguments |= {"poll": "offsets", "commit_offsets": "offsets"}
    results = {"txn": "txn", "send": "offset", "poll": "msgs", "list_committed_offsets": "offsets"}
    for line in sys.stdin:
        message = json.loads(line)
        body, f = message["body"], message["body"]["type"]

        def send(dest, **body):
            print(json.dumps({"src": message["dest"], "dest": dest, "body": body}), flush=True)

        if f == "init":
            send(message["src"], type="init_ok", in_reply_to=body["msg_id"])
        elif fate == "dies":
            send("faultline", type="halt", reason="no more")
        elif fate != "hangs":
            try:
                result = perform(f, body.get("key"), body.get(arguments.get(f, "value")))
                send(message["src"], type=f + "_ok", in_reply_to=body["msg_id"], **{results.get(f, "value"): result})
            except Refused as refusal:
                send(message["src"], type="error", in_reply_to=body["msg_id"], code=11, text=str(refusal))
        send("faultline", type="done")


class Handler(http.server.BaseHTTPRequestHandler):
    lock = threading.Lock()

    def do_POST(self):
        key, value = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if fate == "hangs":
            threading.Event().wait()
        if fate == "dies":
            return
        try:
            with self.lock:
                status, text = 200, json.dumps(perform(self.path[1:], key, value))
        except Refused as refusal:
            status, text = 409, str(refusal)
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


log = open(journal, "w+" if fate == "forgets" else "a+")
log.seek(0)
for line in log.readlines():
    apply(*json.loads(line))
if len(sys.argv) > 2:
    Server((sys.argv[2], 80), Handler).serve_forever()
be_node()
