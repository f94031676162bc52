#!/usr/bin/python3
"""A faultline client for a RabbitMQ queue.

It reads one request a line and prints one reply a line. With --declare HOST, it
only makes the queue.
"""
import argparse
import contextlib
import json
import sys
from typing import Any

try:
    import pika  # type: ignore
except ImportError:
    sys.exit("pika is missing; sudo apt install python3-pika")

QUEUE = "faultline"
ERRORS = (
    pika.exceptions.AMQPError,
    pika.adapters.utils.connection_workflow.AMQPConnectorException,
    OSError,
)


class Refused(Exception):
    """The operation has not taken effect, and never will."""


def connect(host: str, port: int) -> Any:
    # No heartbeats: the program reads the connection only during an operation.
    server = pika.ConnectionParameters(host, port, heartbeat=0)
    return pika.BlockingConnection(server).channel()


class Client:
    channel: Any = None

    def __init__(self, confirm: bool) -> None:
        self.confirm = confirm

    def open(self, host: str, port: int) -> None:
        if self.channel:
            with contextlib.suppress(*ERRORS):
                self.channel.connection.close()
        self.channel = connect(host, port)
        if self.confirm:
            self.channel.confirm_delivery()

    def enqueue(self, value: Any) -> None:
        persistent = pika.BasicProperties(delivery_mode=2)
        body = json.dumps(value)
        self.channel.basic_publish("", QUEUE, body, persistent, mandatory=True)

    def dequeue(self) -> Any:
        try:
            delivery, _, body = self.channel.basic_get(QUEUE)
        except ERRORS as error:
            # The server takes back whatever was not acknowledged.
            raise Refused(repr(error)) from error
        if delivery is None:
            return None
        # If this is lost, the message only comes a second time.
        with contextlib.suppress(*ERRORS):
            self.channel.basic_ack(delivery.delivery_tag)
        return json.loads(body)

    def perform(self, f: str, value: Any) -> Any:
        if f == "open":
            self.server = value["host"], value["port"]
            return self.open(*self.server)
        if not self.channel.is_open:
            try:
                self.open(*self.server)
            except ERRORS as error:
                raise Refused(f"not sent: {error!r}") from error
        if f == "enqueue":
            return self.enqueue(value)
        if f == "dequeue":
            return self.dequeue()
        sys.exit(f"this client cannot {f}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--confirm", action="store_true")
    parser.add_argument("--declare", metavar="HOST")
    options = parser.parse_args()
    if options.declare:
        kind = {"x-queue-type": "quorum"}
        channel = connect(options.declare, 5672)
        channel.queue_declare(QUEUE, durable=True, arguments=kind)
        return
    client = Client(options.confirm)
    for line in sys.stdin:
        op = json.loads(line)
        reply = {"id": op["id"], "type": "ok"}
        try:
            reply["value"] = client.perform(op["f"], op["value"])
        except Refused as error:
            reply.update(type="fail", error=str(error))
        except ERRORS as error:
            reply.update(type="info", error=repr(error))
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
