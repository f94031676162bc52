#!/usr/bin/env python3
"""bank. Faulty: a transfer debits at once and leaves the credit to a later transaction, so money is missing between."""

import json
import os

from database import Database, Refused, State
from node import FAULTY, Body, Node

params = json.loads(os.environ["FAULTLINE_PARAMS"])
accounts, total = int(params.get("accounts", 8)), int(params.get("total", 100))
opening = {str(account): total // accounts + (account < total % accounts) for account in range(accounts)}

node = Node()
database = Database(node, {"balances": opening, "credits": []})


@node.on("read")
def read(request: Body) -> None:
    database.transact(request, lambda bank: {"value": bank["balances"]})


@node.on("transfer")
def transfer(request: Body) -> None:
    order = request["body"]["value"]
    payer, payee, amount = str(order["from"]), str(order["to"]), order["amount"]

    def move(bank: State) -> Body:
        balances = bank["balances"]
        if balances[payer] < amount:
            raise Refused("insufficient funds")
        balances[payer] -= amount
        if FAULTY:
            due, bank["credits"] = bank["credits"], [[payee, amount]]
        else:
            due = [[payee, amount]]
        for account, credit in due:
            balances[account] += credit
        return {}

    database.transact(request, move)


node.run()
