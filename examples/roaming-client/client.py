#!/usr/bin/python3
"""A faultline client for a set in PostgreSQL, whose driver finds the primary.

In the test that `faultline init --from patroni` writes, put this for the client:

    client:
      program: {bin: client.py, port: 5432, roam: true}

It needs: sudo apt install python3-psycopg2
"""
# mypy: disable-error-code=import
import json
import sys
from typing import Any

import psycopg2


class Client:
    connection: Any = None

    def open(self, nodes: list[str], port: int) -> None:
        if self.connection:
            self.connection.close()
        # libpq tries each host in turn, until one takes writes.
        self.connection = psycopg2.connect(
            host=",".join(nodes),
            port=port,
            user="postgres",
            target_session_attrs="read-write",
            connect_timeout=2,
        )
        self.connection.autocommit = True
        self.cursor = self.connection.cursor()
        self.cursor.execute("SELECT to_regclass('elements')")
        if self.cursor.fetchone()[0] is None:
            self.cursor.execute("CREATE TABLE elements (n bigint)")

    def perform(self, f: str, value: Any) -> Any:
        if f == "open":
            self.open([value["node"], *value["nodes"]], value["port"])
        elif f == "add":
            self.cursor.execute("INSERT INTO elements VALUES (%s)", [value])
        else:
            self.cursor.execute("SELECT n FROM elements")
            return [n for n, in self.cursor]
        return None


def main() -> None:
    client = Client()
    for line in sys.stdin:
        op = json.loads(line)
        reply = {"id": op["id"], "type": "ok"}
        try:
            reply["value"] = client.perform(op["f"], op["value"])
        except psycopg2.Error as error:
            reply.update(type="info", error=str(error))
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
