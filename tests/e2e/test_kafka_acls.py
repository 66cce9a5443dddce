"""The ACLs that docs/kafka.md lists are enough, and a worker that lacks one says so."""

import pytest
from harness import sample_files
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka_peer import await_log, await_request, rotation

pytestmark = [pytest.mark.services, pytest.mark.slow]

# Clients of the PLAINTEXT listener, such as the test's own, are anonymous.
AUTHORIZER = """
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS
"""


def test_least_privilege(kt, own_server, buses):
    broker = own_server("kafka")
    broker.tell("crash")
    with (broker.folder / "server.properties").open("a") as properties:
        properties.write(AUTHORIZER)
    broker.tell("resume")

    user = broker.env["KEYTURN_TEST_KAFKA_USER"]
    login = {
        "brokers": broker.env["KEYTURN_TEST_KAFKA_SASL"],
        "rdkafka.security.protocol": "SASL_SSL",
        "rdkafka.ssl.ca.location": broker.env["KEYTURN_TEST_KAFKA_CA"],
        "rdkafka.sasl.mechanism": "PLAIN",
        "rdkafka.sasl.username": user,
        "rdkafka.sasl.password": broker.env["KEYTURN_TEST_KAFKA_PASSWORD"],
    }
    bus = buses(address=broker.env["KEYTURN_TEST_KAFKA"]).attach(kt, **login)
    kt.load("acme", sample_files(2))
    bus.send(b"nonsense", rotation("first"))

    def grant(operation, kind, name):
        resource = ResourcePattern(kind, name)
        rule = ACL(f"User:{user}", "*", operation, ACLPermissionType.ALLOW, resource)
        assert not bus.admin.create_acls([rule])["failed"]

    assert "grant the ACLs" in kt.run("doctor", code=2).out
    grant(ACLOperation.READ, ResourceType.TOPIC, bus.topics["topic"])
    kt.configure("keyturn", patience="2s")
    assert "grant the ACLs" in kt.run("worker", "--drain", code=5).err

    grant(ACLOperation.READ, ResourceType.GROUP, bus.group)
    worker = kt.worker()
    await_log(worker, "grant the ACLs")
    assert bus.committed() == 0

    grant(ACLOperation.WRITE, ResourceType.TOPIC, bus.topics["rejected"])
    grant(ACLOperation.WRITE, ResourceType.TOPIC, bus.topics["events"])
    await_request(kt, "first")
    worker.stop()
    kt.configure("keyturn", patience=None)
    kt.run("worker", "--drain")
    kt.run("doctor")
    assert (bus.committed(), bus.event_types(1)[-1]) == (2, "job.done")
    assert {notice["origin"]["offset"] for notice in bus.rejections()} == {0}
