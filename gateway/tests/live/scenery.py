"""Something of every kind on the ledger, made through the API alone."""

from typing import Any

from encoding import address_of
from example import witness
from nacl.signing import SigningKey
from testnet import api

MARKUP = "<img src=x onerror=document.title='run'><b>bold</b>"
REVERSED = "gpj.\u202eexe"


class Scenery:
    def __init__(self, key: SigningKey) -> None:
        self.key = key
        self.address = address_of(bytes(key.verify_key)).hex()
        self.coin = api("faucet", {"address": self.address})["coin"]["id"]
        self.creation = self.run(
            {"type": "create_data", "owner": self.address, "data": (MARKUP + REVERSED).encode().hex()},
            {"type": "create_currency", "issuer": self.address, "name": MARKUP},
            {"type": "create_counter", "owner": self.address},
            {"type": "share", "object": 2},
        )
        created = [written["id"] for written in self.creation["effects"]["written"] if written["created"]]
        self.note, self.currency, self.counter = created
        self.run({"type": "mint", "capability": self.currency, "amount": "70", "to": self.address})
        self.emission = self.run({"type": "emit", "emitter": self.note, "topic": MARKUP, "payload": "ff00"})
        self.increment = self.run({"type": "increment", "counter": self.counter})
        request = api("unlocks/build", {"payer": self.address, "objects": [self.note]})
        self.unlock = api("unlocks", {"request": request["bcs"], "witness": self.sign(request)})

    def sign(self, built: Any) -> object:
        return witness(self.key, bytes.fromhex(built["digest"]))

    def build(self, *commands: object) -> Any:
        built = api("transactions/build", {"payer": self.address, "commands": commands})["transaction"]
        return {"transaction": built["bcs"], "witness": self.sign(built)}

    def run(self, *commands: object) -> Any:
        final = api("transactions", self.build(*commands))
        assert final["status"] == "success"
        return final
