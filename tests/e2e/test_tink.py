"""Tink's own library reads what keyturn writes, and the reverse."""

import random

import pytest
from harness import key_id_of, write_tree
from tink_peer import DataKey, Reader, Unreadable, data_key

FIRST, LATER = 65536 - 40 - 16, 65536 - 16
SIZES = [0, 1, *(FIRST + n * LATER + step for n in range(3) for step in (-1, 0, 1))]
FILES = {str(size): random.Random(size).randbytes(size) for size in SIZES}

pytestmark = [pytest.mark.sanitized, pytest.mark.parametrize("tenant", ["acme", "Zoë 株式会社"])]


def read_with_tink(kt, tenant):
    reader = Reader(kt, tenant)
    return {name: reader.open(sealed) for name, sealed in kt.stored(tenant).items()}


def test_tink_reads_what_keyturn_writes(kt, tenant):
    kt.load(tenant, FILES)
    assert read_with_tink(kt, tenant) == FILES

    answer = kt.json("datakey", tenant)
    with pytest.raises(Unreadable):
        DataKey.from_answer("another", answer).open(kt.stored(tenant)["1"])


def test_keyturn_reads_and_rotates_what_tink_writes(kt, tenant):
    key = data_key(kt, tenant)
    sealed = {name: key.seal(plain) for name, plain in FILES.items()}
    write_tree(kt.objects / tenant, sealed)
    assert kt.export(tenant) == FILES

    kt.run("rotate", "dek", tenant, "--run")

    rotated = kt.stored(tenant)
    assert key.id not in map(key_id_of, rotated.values())
    assert [len(rotated[name]) for name in FILES] == [len(sealed[name]) for name in FILES]
    assert read_with_tink(kt, tenant) == FILES
