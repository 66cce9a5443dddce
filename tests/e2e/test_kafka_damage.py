"""No offset is committed past a batch that cannot be read."""

import contextlib
import json
from pathlib import Path

import pytest
from harness import sample_files, server
from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata
from kafka_peer import await_log, await_request, request_ids, rotation

pytestmark = [pytest.mark.services, pytest.mark.slow]

MAGIC_BYTE = 16
NEAR_THE_END = -6


def send_damaged(bus, request, place, compression=None):
    """Sends a batch and spoils a byte of it in the broker's log. Returns what repairs it."""
    folder = Path(server("KEYTURN_TEST_KAFKA_DIR")) / "data" / f"{bus.topics['topic']}-0"
    (log,) = folder.glob("*.log")
    start = log.stat().st_size
    writer = KafkaProducer(
        bootstrap_servers=bus.address, enable_idempotence=False, compression_type=compression
    )
    with contextlib.closing(writer):
        compressible = json.dumps(request).encode() + b" " * 500
        writer.send(bus.topics["topic"], compressible, partition=0).get(60)
    position = range(start, log.stat().st_size)[place]

    def flip():
        with log.open("r+b") as file:
            byte = file.read()[position]
            file.seek(position)
            file.write(bytes([byte ^ 0x40]))

    flip()
    return flip


@pytest.mark.parametrize(
    ("place", "compression", "checks_crcs"),
    [(NEAR_THE_END, None, "true"), (NEAR_THE_END, "gzip", "false"), (MAGIC_BYTE, None, "true")],
    ids=["checksum", "compression", "format"],
)
def test_a_partition_waits_until_its_batch_can_be_read(kt, buses, place, compression, checks_crcs):
    bus = buses(partitions=2).attach(kt, **{"rdkafka.check.crcs": checks_crcs})
    kt.load("acme", sample_files(1))
    bus.send(rotation("before"))
    repair = send_damaged(bus, rotation("damaged"), place, compression)
    bus.send(rotation("behind"))

    worker = kt.worker()
    await_log(worker, f"the batch at {bus.topics['topic']}/0/1 cannot be read")
    bus.send(rotation("beside"), partition=1)
    await_request(kt, "beside")
    bus.await_committed(2)
    assert request_ids(kt) == ["before", "beside"]

    repair()
    bus.await_committed(4)
    assert request_ids(kt) == ["before", "beside", "damaged", "behind"]
    assert bus.rejections() == []
    worker.stop()


def test_only_an_operator_gives_a_batch_up(kt, buses):
    bus = buses().attach(kt)
    kt.load("acme", sample_files(1))
    bus.send(b"nonsense")
    send_damaged(bus, rotation("damaged"), NEAR_THE_END)
    bus.send(rotation("behind"))
    kt.configure("keyturn", patience="6s")

    # The second worker meets the damage before any message. Neither may go back to the nonsense.
    for _ in range(2):
        assert "/0/1 cannot be read" in kt.run("worker", "--drain", code=5).err
        assert (bus.committed(), request_ids(kt), len(bus.rejections())) == (1, [], 1)

    bus.await_members(0)
    operator = KafkaConsumer(
        bootstrap_servers=bus.address, group_id=bus.group, enable_auto_commit=False
    )
    with contextlib.closing(operator):
        operator.commit({bus.parts("topic")[0]: OffsetAndMetadata(2, "", -1)})
    kt.run("worker", "--drain")
    assert (bus.committed(), request_ids(kt)) == (3, ["behind"])
