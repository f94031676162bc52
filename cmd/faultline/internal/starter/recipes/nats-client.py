#!/usr/bin/python3
"""A faultline client for a JetStream key-value bucket: registers, or a set.

It reads one request a line and prints one reply a line. It speaks the NATS
protocol itself, as Debian has no library for it. With --create HOST, it only
makes the bucket.
"""
import argparse
import base64
import json
import socket
import sys
import time
import uuid
from typing import Any

STREAM = "KV_faultline"
WRONG_LAST_SEQUENCE = 10071
NO_MESSAGE_FOUND = 10037
STREAM_NOT_FOUND = 10059


class Refused(Exception):
    """The operation has not taken effect, and never will."""


class BucketGone(OSError):
    """The cluster says that it has no such bucket."""


class Connection:
    def __init__(self, host: str, port: int) -> None:
        self.socket = socket.create_connection((host, port))
        self.socket.settimeout(2)  # NATS drops a request that nobody takes
        self.lines = self.socket.makefile("rb")
        self.inbox, self.requests = f"_INBOX.{uuid.uuid4().hex}", 0
        options = {"verbose": False, "headers": True, "no_responders": True}
        self.send(f"CONNECT {json.dumps(options)}\r\nSUB {self.inbox}.* 1")

    def send(self, text: str) -> None:
        self.socket.sendall(text.encode() + b"\r\n")

    def request(
        self, subject: str, body: str = "", header: str = ""
    ) -> tuple[str, str]:
        """Returns the headers and the body of the answer."""
        self.requests += 1
        reply_to = f"{self.inbox}.{self.requests}"
        head = f"NATS/1.0\r\n{header}\r\n"
        sizes = f"{len(head)} {len(head) + len(body)}"
        self.send(f"HPUB {subject} {reply_to} {sizes}\r\n{head}{body}")
        while words := self.lines.readline().decode().split():
            if words[0] == "PING":
                self.send("PONG")
            elif words[0] in ("MSG", "HMSG"):
                data = self.lines.read(int(words[-1]) + 2).decode()
                if len(data) < int(words[-1]) + 2:
                    break
                split = int(words[-2]) if words[0] == "HMSG" else 0
                if words[1] == reply_to:
                    return data[:split], data[split:-2]
        raise OSError("the connection closed")

    def call(self, subject: str, body: str, header: str = "") -> Any:
        """Returns the answer of JetStream's API, or None for no message."""
        headers, text = self.request(subject, body, header)
        if headers.startswith("NATS/1.0 503"):
            raise Refused("no server listens on the subject")
        answer = json.loads(text)
        if "error" not in answer:
            return answer
        if answer["error"].get("err_code") == NO_MESSAGE_FOUND:
            return None
        if answer["error"].get("err_code") == STREAM_NOT_FOUND:
            raise BucketGone(answer["error"]["description"])
        if answer["error"].get("err_code") == WRONG_LAST_SEQUENCE:
            raise Refused(answer["error"]["description"])
        raise OSError(answer["error"]["description"])


class Client:
    nats: Connection

    def __init__(self, reads: str) -> None:
        self.reads = reads

    def put(self, subject: str, value: Any, after: int | None = None) -> None:
        header = ""
        if after is not None:
            header = f"Nats-Expected-Last-Subject-Sequence: {after}\r\n"
        self.nats.call(subject, json.dumps(value), header)

    def get_from_leader(self, subject: str) -> tuple[Any, int]:
        query = json.dumps({"last_by_subj": subject})
        answer = self.nats.call(f"$JS.API.STREAM.MSG.GET.{STREAM}", query)
        if answer is None:
            return None, 0
        message = answer["message"]
        return json.loads(base64.b64decode(message["data"])), message["seq"]

    def get_direct(self, subject: str) -> Any:
        query = f"$JS.API.DIRECT.GET.{STREAM}.{subject}"
        headers, text = self.nats.request(query)
        if not text and not headers.startswith("NATS/1.0 404"):
            raise Refused(headers)
        return json.loads(text or "null")

    def read(self, subject: str) -> Any:
        if self.reads == "direct":
            return self.get_direct(subject)
        if self.reads == "confirmed":
            self.put("$KV.faultline.barrier", None)
        return self.get_from_leader(subject)[0]

    def read_set(self) -> list[int]:
        """Lists the set's keys, of which each element has one."""
        query = json.dumps({"subjects_filter": "$KV.faultline.set.*"})
        try:
            info = self.nats.call(f"$JS.API.STREAM.INFO.{STREAM}", query)
        except BucketGone:
            return []
        subjects = info["state"].get("subjects", {})
        return [int(subject.split(".")[-1]) for subject in subjects]

    def perform(self, f: str, key: Any, value: Any) -> Any:
        subject = f"$KV.faultline.{key}"
        if f == "open":
            self.nats = Connection(value["host"], value["port"])
        elif f == "add":
            self.put(f"$KV.faultline.set.{value}", value)
        elif f == "read" and key is None:
            return self.read_set()
        elif f == "read":
            return self.read(subject)
        elif f == "write":
            self.put(subject, value)
        elif f == "cas":
            current, sequence = self.get_from_leader(subject)
            if current != value[0]:
                raise Refused(f"the value is {current}")
            self.put(subject, value[1], after=sequence)
        else:
            sys.exit(f"this client cannot {f}")
        return None


def create_bucket(host: str) -> None:
    """Tries until the servers have found each other and elected a leader."""
    bucket = {
        "name": STREAM,
        "subjects": ["$KV.faultline.>"],
        "num_replicas": 3,
        "max_msgs_per_subject": 1,
        "discard": "new",
        "allow_direct": True,
    }
    for _ in range(60):
        try:
            nats = Connection(host, 4222)
            nats.call(f"$JS.API.STREAM.CREATE.{STREAM}", json.dumps(bucket))
            nats.call("$KV.faultline.barrier", "null")
            return
        except (Refused, OSError) as error:
            print(error)
            time.sleep(0.5)
    sys.exit("could not create the bucket")


def main() -> None:
    parser = argparse.ArgumentParser()
    ways = ["confirmed", "leader", "direct"]
    parser.add_argument("--reads", choices=ways, default="confirmed")
    parser.add_argument("--create", metavar="HOST")
    options = parser.parse_args()
    if options.create:
        return create_bucket(options.create)
    client = Client(options.reads)
    for line in sys.stdin:
        op = json.loads(line)
        reply = {"id": op["id"], "type": "ok"}
        try:
            reply["value"] = client.perform(op["f"], op["key"], op["value"])
        except Refused as error:
            reply.update(type="fail", error=str(error))
        except OSError as error:
            reply.update(type="info", error=str(error))
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
