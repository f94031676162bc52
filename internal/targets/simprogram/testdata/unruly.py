"""An echo node with the bad habit that its argument names."""

import json
import subprocess
import sys
import threading
import time

habit = sys.argv[1]
lock = threading.Lock()


def send(dest, end="\n", **body):
    with lock:
        print(json.dumps({"src": me, "dest": dest, "body": body}), end=end, flush=True)


def event(f, value):
    send("faultline", type="event", f=f, value=value)


def tick():
    last = time.monotonic()
    while True:
        time.sleep(0.05)
        now = time.monotonic()
        event("slept", int(1000 * (now - last)))
        last = now


def after_init(peers):
    if habit == "large":
        for peer in peers:
            send(peer, type="large", filler="x" * 10_000_000)
    elif habit == "children":
        for escapes in (False, True):
            event("child", subprocess.Popen(["sleep", "120"], start_new_session=escapes).pid)
    elif habit == "ticks":
        threading.Thread(target=tick, daemon=True).start()
    elif habit == "deaf":
        time.sleep(120)
    elif habit == "halts":
        send("faultline", type="halt", reason="tired")
        sys.exit(0)


def echo(src, body):
    if habit == "exits":
        print("last words", file=sys.stderr)
        sys.exit(3)
    elif habit == "endless":
        for _ in range(100):
            sys.stdout.write("x" * (1 << 20))
    elif habit == "flood":
        sys.stderr.write("noise\n" * 200_000)
    elif habit == "stranger":
        send("nobody", type="hello")
    for _ in range(2 if habit == "double" else 1):
        send(src, end="" if habit == "no-newline" else "\n", type="echo_ok", in_reply_to=body["msg_id"], echo=body["echo"])


if habit == "stillborn":
    sys.exit("last words")
wake = 1800 * 10**9
# A node with the habit "large" answers only once its peer's large message has come whole.
held = [] if habit == "large" else None
for line in sys.stdin:
    message = json.loads(line)
    me, body = message["dest"], message["body"]
    if habit == "banner":
        print("Welcome!")
    if body["type"] == "init":
        send(message["src"], type="init_ok", in_reply_to=body["msg_id"])
        after_init([name for name in body["node_ids"] if name != me])
    elif body["type"] == "wake":
        wake = None
        event("woken", message["time"])
    elif body["type"] == "large" and len(body["filler"]) == 10_000_000:
        for request in held:
            echo(*request)
        held = None
    elif held is not None:
        held.append((message["src"], body))
    else:
        echo(message["src"], body)
    if habit == "alarm":
        send("faultline", type="done", wake=wake)
