"""An application that talks to keyturn through Kafka, with a client that shares no code with it."""

import base64
import json
import uuid

from harness import wait_until
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError


def answer_of(ask, what):
    """A broker that has just started says "not yet" until its coordinators and leaders are up."""

    def attempt():
        try:
            return [ask()]
        except KafkaError as fault:
            if not fault.retriable:
                raise
            return None

    return wait_until(attempt, what)[0]


class Bus:
    """Three topics and a group of its own. Those in `missing` are left for create()."""

    def __init__(self, address, partitions=1, missing=()):
        self.address = address
        self.partitions = partitions
        self.group = f"g{uuid.uuid4().hex}"
        self.topics = {role: f"{self.group}.{role}" for role in ("topic", "events", "rejected")}
        self.clients = []
        self.connect()
        self.create(*(role for role in self.topics if role not in missing))

    def connect(self):
        self.close()
        self.admin = KafkaAdminClient(bootstrap_servers=self.address)
        self.reader = KafkaConsumer(bootstrap_servers=self.address, fetch_max_wait_ms=20)
        self.writer = KafkaProducer(bootstrap_servers=self.address, enable_idempotence=False)
        self.clients = [self.admin, self.reader, self.writer]

    def close(self):
        while self.clients:
            self.clients.pop().close()

    def parts(self, role):
        return [TopicPartition(self.topics[role], index) for index in range(self.partitions)]

    def create(self, *roles):
        shape = {"num_partitions": self.partitions, "replication_factor": 1}
        self.admin.create_topics({self.topics[role]: shape for role in roles})
        self.end_offsets(*roles)

    def end_offsets(self, *roles):
        parts = [part for role in roles for part in self.parts(role)]
        return answer_of(lambda: self.reader.end_offsets(parts), "the topics' leaders")

    def attach(self, kt, **settings):
        quick = {"rdkafka.session.timeout.ms": 3000, "rdkafka.heartbeat.interval.ms": 200}
        own = {"brokers": self.address, "group": self.group}
        kt.configure("kafka", **(own | self.topics | quick | settings))
        return self

    def send(self, *values, partition=0, **options):
        """Sends requests, or bytes or None as they are."""
        sent = [
            self.writer.send(
                self.topics["topic"],
                key=b"k",
                value=json.dumps(value).encode() if isinstance(value, dict) else value,
                partition=partition,
                **options,
            )
            for value in values
        ]
        for future in sent:
            future.get(60)

    def records(self, role):
        """All that is in a topic now, each partition in order."""
        ends = self.end_offsets(role)
        self.reader.assign(list(ends))
        self.reader.seek_to_beginning()
        found = []

        def has_all():
            for batch in self.reader.poll(timeout_ms=100).values():
                found.extend(batch)
            return len(found) >= sum(ends.values())

        wait_until(has_all, f"the end of {role}")
        return found

    def events(self):
        """Without repeats, as the docs tell a consumer to read them."""
        by_id = {}
        for record in self.records("events"):
            event = json.loads(record.value)
            assert by_id.setdefault(event["id"], event) == event
        return list(by_id.values())

    def event_types(self, job_id):
        return [event["type"] for event in self.events() if event["job_id"] == job_id]

    def rejections(self):
        return [json.loads(record.value) for record in self.records("rejected")]

    def committed(self):
        """How many messages the group has committed, over all partitions."""
        groups = answer_of(lambda: self.admin.list_group_offsets(self.group), "the group's offsets")
        return sum(max(entry.offset, 0) for entry in groups[self.group].values())

    def await_committed(self, count):
        wait_until(lambda: self.committed() == count, f"{count} committed messages")

    def await_members(self, count):
        def is_settled():
            groups = answer_of(lambda: self.admin.describe_groups([self.group]), "the group")
            group = groups[self.group]
            return group["group_state"] in ("Stable", "Empty") and len(group["members"]) == count

        wait_until(is_settled, f"a group of {count}")


def original_of(rejection):
    encoded = rejection["original"]["base64"]
    return None if encoded is None else base64.b64decode(encoded)


def rotation(request_id, tenant="acme", **fields):
    return {"id": request_id, "kind": "rotate-dek", "tenant": tenant} | fields


def request_ids(kt):
    return [row[0] for row in kt.sql("SELECT request_id FROM keyturn.jobs ORDER BY id")]


def await_request(kt, request_id, condition="done"):
    wait_until(lambda: request_id in request_ids(kt), f"the request {request_id}")
    return kt.await_job(request_id, condition)


def await_log(process, text):
    wait_until(lambda: text in process.log, f'"{text}" in the log')
