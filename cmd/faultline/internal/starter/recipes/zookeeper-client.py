#!/usr/bin/python3
"""A faultline client for ZooKeeper, which keeps each register in a znode.

It reads one request a line and prints one reply a line. With --sync, it has its
server catch up with the leader before each read.
"""
import json
import sys
from typing import Any

try:
    from kazoo import exceptions  # type: ignore
    from kazoo.client import KazooClient  # type: ignore
    from kazoo.handlers.threading import KazooTimeoutError  # type: ignore
except ImportError:
    sys.exit("kazoo is missing; sudo apt install python3-kazoo")

# With these, ZooKeeper says that it has not performed an update.
REFUSALS = (
    exceptions.BadVersionError,
    exceptions.NodeExistsError,
    exceptions.NoNodeError,
)


class Refused(Exception):
    """The operation has not taken effect, and never will."""


class Client:
    zk: Any = None

    def open(self, host: str, port: int) -> None:
        if self.zk:
            self.zk.stop()
            self.zk.close()
        # It must not reconnect by itself; faultline sends `open` again.
        self.zk = KazooClient(
            f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
            connection_retry={"max_tries": 0},
        )
        self.zk.start(timeout=2)

    def read(self, path: str) -> tuple[Any, int]:
        if "--sync" in sys.argv:
            self.zk.sync(path)
        try:
            data, stat = self.zk.get(path)
        except exceptions.NoNodeError:
            return None, -1
        return json.loads(data), stat.version

    def write(self, path: str, value: Any, version: int = -1) -> None:
        self.zk.set(path, json.dumps(value).encode(), version)

    def perform(self, f: str, key: Any, value: Any) -> Any:
        path = f"/faultline-{key}"
        if f == "open":
            self.open(value["host"], value["port"])
        elif f == "read":
            return self.read(path)[0]
        elif f == "write":
            try:
                self.write(path, value)
            except exceptions.NoNodeError:
                self.zk.create(path, json.dumps(value).encode())
        elif f == "cas":
            current, version = self.read(path)
            if current != value[0]:
                raise Refused(f"the value is {current}")
            self.write(path, value[1], version)
        else:
            sys.exit(f"this client cannot {f}")
        return None


def main() -> None:
    client = Client()
    for line in sys.stdin:
        op = json.loads(line)
        reply = {"id": op["id"], "type": "ok"}
        try:
            reply["value"] = client.perform(op["f"], op["key"], op["value"])
        except (Refused, *REFUSALS) as error:
            reply.update(type="fail", error=repr(error))
        except (exceptions.KazooException, KazooTimeoutError) as error:
            reply.update(type="info", error=repr(error))
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
