#!/usr/bin/env python3
"""A grow-only set on one node, kept in a log file.

With the bug `answers-first` it acknowledges an element a few microseconds
before it saves it. A crash at a random time almost never falls in between.
"""
import json
import os
import sys
from typing import Any

ANSWERS_FIRST = os.environ.get("FAULTLINE_BUG") == "answers-first"
LOG = os.path.join(os.environ["FAULTLINE_DATA_DIR"], "elements.log")


def answer(request: dict[str, Any], **fields: Any) -> None:
    body = request["body"]
    fields.update(type=body["type"] + "_ok", in_reply_to=body["msg_id"])
    reply = {"src": request["dest"], "dest": request["src"], "body": fields}
    print(json.dumps(reply), flush=True)


def main() -> None:
    with open(LOG, "a+b", buffering=0) as log:
        log.seek(0)
        elements = [int(line) for line in log.read().split()]
        for line in sys.stdin:
            request = json.loads(line)
            if request["body"]["type"] != "add":
                answer(request, value=elements)
                continue
            elements.append(request["body"]["element"])
            if ANSWERS_FIRST:
                answer(request)
            log.write(b"%d\n" % elements[-1])
            os.fsync(log.fileno())
            if not ANSWERS_FIRST:
                answer(request)


if __name__ == "__main__":
    main()
