"""An application that keeps writing and deleting, in a process of its own, and keeps a model.

Its one line of input describes the stores and the model to start from. It writes with the key that
it was given, as one does that has cached it, until its input ends; then it prints the model. Before
each change it checks the item, so that a later write cannot hide an earlier one that was lost.
"""

import json
import random
import select
import subprocess
import sys

from stores import Bucket, Table
from tink_peer import DataKey


class Application:
    def __init__(self, plan):
        self.tenant = plan["tenant"]
        self.binary = plan["binary"]
        self.model = plan["model"]
        self.stores = {"bucket": Bucket(*plan["bucket"]), "table": Table(plan["database"])}
        self.key = DataKey.from_answer(self.tenant, plan["key"])
        self.keys = {self.key.id: self.key}
        self.dice = random.Random(0)
        self.changes = 0

    def open(self, sealed):
        key_id = sealed[5:21].hex()
        if key_id not in self.keys:
            command = [self.binary, "--json", "datakey", self.tenant, "--id", key_id]
            self.keys[key_id] = DataKey.from_answer(
                self.tenant, json.loads(subprocess.check_output(command))
            )
        return self.keys[key_id].open(sealed).decode()

    def change_one(self):
        place = self.dice.choice(list(self.stores))
        store, model = self.stores[place], self.model[place]
        name = self.dice.choice(list(model))
        sealed = store.get(self.tenant, name)
        found = sealed and self.open(sealed)
        assert found == model[name], f"{place} {name} holds {found}, not {model[name]}"

        self.changes += 1
        if self.dice.random() < 0.25:
            model[name] = None
            store.settle(self.tenant, name, None)
        else:
            model[name] = f"change {self.changes}"
            store.settle(self.tenant, name, self.key.seal(model[name].encode()))


if __name__ == "__main__":
    application = Application(json.loads(sys.stdin.readline()))
    application.change_one()
    print("writing", flush=True)
    while not select.select([sys.stdin], [], [], 0)[0]:
        application.change_one()
    print(json.dumps(application.model))
