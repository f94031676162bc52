#!/usr/bin/env python3
"""A faultline client for Redis: one request a line in, one reply a line out.

It needs no timeouts and never reconnects by itself. When an operation takes
too long, faultline records `info` and carries on with another process. When a
connection may be broken, it sends `open` again.
"""
import io
import json
import socket
import sys
from typing import Any

CAS = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
return 1
"""


class Refused(Exception):
    """The operation has not taken effect, and never will."""


class Client:
    server: io.BufferedRWPair

    def call(self, *words: object) -> Any:
        self.server.write(b"*%d\r\n" % len(words))
        for word in (str(w).encode() for w in words):
            self.server.write(b"$%d\r\n%s\r\n" % (len(word), word))
        self.server.flush()
        line = self.server.readline().decode()
        if line.startswith("-LOADING"):
            raise Refused(line[1:])
        if not line.endswith("\n") or line.startswith("-"):
            raise OSError(line or "the connection closed")
        if line.startswith("$-1"):
            return None
        if line.startswith("$"):
            value = self.server.readline()
            if not value.endswith(b"\n"):
                raise OSError("the connection closed")
            return json.loads(value)
        return line[1:].strip()

    def perform(self, f: str, key: Any, value: Any) -> Any:
        if f == "open":
            address = (value["host"], value["port"])
            self.server = socket.create_connection(address).makefile("rwb")
            return self.call("PING")
        if f == "read":
            return self.call("GET", key)
        if f == "write":
            return self.call("SET", key, value)
        if f == "cas" and self.call("EVAL", CAS, 1, key, *value) == "1":
            return None
        raise Refused("no match" if f == "cas" else f"cannot {f}")


def main() -> None:
    client = Client()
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
