"""The bytes that Cuttlefish signs. docs/encoding.md has the rules."""

from dataclasses import dataclass

from blake3 import blake3


def tagged(tag: str, data: bytes) -> bytes:
    return blake3(bytes([len(tag)]) + tag.encode() + data).digest()


def uleb(number: int) -> bytes:
    """A length, or the index of an enum's variant."""
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + uleb(number >> 7)


def u16(number: int) -> bytes:
    return number.to_bytes(2, "little")


def u64(number: int) -> bytes:
    return number.to_bytes(8, "little")


def blob(data: bytes) -> bytes:
    """Also for ids, keys and digests: they carry their length too."""
    return uleb(len(data)) + data


def vector(*items: bytes) -> bytes:
    return uleb(len(items)) + b"".join(items)


def address_of(public_key: bytes) -> bytes:
    no_nonce, key_term = uleb(0), uleb(0)
    return tagged("policy-leaf", no_nonce + key_term + blob(public_key))


@dataclass(frozen=True)
class ObjectRef:
    id: bytes
    version: int
    digest: bytes

    def encode(self) -> bytes:
        return blob(self.id) + u64(self.version) + blob(self.digest)


def payment(
    chain: bytes, coin: ObjectRef, to: bytes, *, amount: int, budget: int, last_epoch: int, nonce: int
) -> bytes:
    """A TransactionData that splits `amount` off `coin` and gives it away. The coin pays the fee too."""
    owned_coin = uleb(0) + coin.encode()
    first_input, first_created = uleb(0) + u16(0), uleb(1) + u16(0)
    split = uleb(1) + first_input + u64(amount)
    transfer = uleb(0) + first_created + blob(to)
    terms = u16(0) + u64(budget) + u64(last_epoch) + u64(nonce)
    return blob(chain) + vector(owned_coin) + terms + vector(split, transfer)


def unlock_request(chain: bytes, epoch: int, coin: ObjectRef) -> bytes:
    """An UnlockRequestData for one coin, which pays for it."""
    no_replacement = uleb(0)
    return blob(chain) + u64(epoch) + vector(coin.encode()) + coin.encode() + no_replacement


class Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.offset = 0

    def take(self, count: int) -> bytes:
        if self.offset + count > len(self.data):
            raise ValueError("the bytes end too early")
        self.offset += count
        return self.data[self.offset - count : self.offset]

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def uleb(self) -> int:
        byte = self.integer(1)
        return byte if byte < 0x80 else byte & 0x7F | self.uleb() << 7

    def blob(self) -> bytes:
        return self.take(self.uleb())
