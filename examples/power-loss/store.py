#!/usr/bin/env python3
"""A set on one node, in four correct ways to make a write durable.

    faultline run --bin store.py --workload g-set --nodes 1 --on local --faults power-loss -- WAY

WAY is dsync, msync, rename or sqlite. With "faulty" after it, the way leaves out its
sync. No crash shows that, and a power loss does.
"""

import json
import mmap
import os
import sqlite3
import sys
from typing import Callable, Protocol

FAULTY = "faulty" in sys.argv[2:]


class Store(Protocol):
    def add(self, element: int) -> None: ...

    def read(self) -> list[int]: ...


def sync(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    os.fsync(descriptor)
    os.close(descriptor)


class Log:
    """Appends a line for each element, to a file that is open with O_DSYNC."""

    def __init__(self) -> None:
        self.log = os.open("log", os.O_WRONLY | os.O_CREAT | os.O_APPEND | (0 if FAULTY else os.O_DSYNC))
        with open("log", "rb") as file:
            written = file.read().partition(b"\0")[0]  # under POSIX's rules, an unsynced end may have holes
        whole = written[: written.rfind(b"\n") + 1]
        os.truncate("log", len(whole))
        self.elements = [int(line) for line in whole.split()]

    def add(self, element: int) -> None:
        os.write(self.log, b"%d\n" % element)
        self.elements.append(element)

    def read(self) -> list[int]:
        return self.elements


class Mapping:
    """Sets a byte for each element, in a mapped file."""

    SIZE = 1 << 20

    def __init__(self) -> None:
        descriptor = os.open("flags", os.O_RDWR | os.O_CREAT)
        os.ftruncate(descriptor, self.SIZE)
        self.flags = mmap.mmap(descriptor, self.SIZE)

    def add(self, element: int) -> None:
        self.flags[element] = 1
        if not FAULTY:
            self.flags.flush()

    def read(self) -> list[int]:
        return [element for element, flag in enumerate(self.flags[:].rstrip(b"\0")) if flag]


class Snapshot:
    """Writes the whole set to a new file, syncs it, renames it and syncs the folder."""

    def read(self) -> list[int]:
        if not os.path.exists("set"):
            return []
        with open("set") as file:
            return list(json.load(file))

    def add(self, element: int) -> None:
        with open("set.new", "w") as file:
            json.dump(self.read() + [element], file)
        sync("set.new")
        os.rename("set.new", "set")
        if not FAULTY:
            sync(".")


class Database:
    """SQLite in WAL mode, which at NORMAL syncs only at checkpoints."""

    def __init__(self) -> None:
        self.db = sqlite3.connect("set.db", isolation_level=None)
        self.db.execute("PRAGMA journal_mode = WAL")
        self.db.execute("PRAGMA synchronous = " + ("NORMAL" if FAULTY else "FULL"))
        self.db.execute("CREATE TABLE IF NOT EXISTS elements (element INTEGER)")

    def add(self, element: int) -> None:
        self.db.execute("INSERT INTO elements VALUES (?)", (element,))

    def read(self) -> list[int]:
        return [row[0] for row in self.db.execute("SELECT element FROM elements")]


WAYS: dict[str, Callable[[], Store]] = {"dsync": Log, "msync": Mapping, "rename": Snapshot, "sqlite": Database}


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in WAYS:
        sys.exit(__doc__)
    os.chdir(os.environ["FAULTLINE_DATA_DIR"])
    store = WAYS[sys.argv[1]]()
    # An earlier life may have crashed before a sync, and a read must not show what can still be lost.
    os.sync()
    for line in sys.stdin:
        message = json.loads(line)
        body = message["body"]
        reply = {"type": body["type"] + "_ok", "in_reply_to": body["msg_id"]}
        if body["type"] == "add":
            store.add(body["element"])
        elif body["type"] == "read":
            reply["value"] = store.read()
        print(json.dumps({"src": message["dest"], "dest": message["src"], "body": reply}), flush=True)


if __name__ == "__main__":
    main()
