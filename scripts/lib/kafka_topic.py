"""kafka_topic.py ADDRESS NAME PARTITIONS: creates a topic, and waits until it can be written."""

import sys

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.errors import KafkaError


def create(address, name, partitions):
    admin = KafkaAdminClient(bootstrap_servers=address)
    admin.create_topics({name: {"num_partitions": partitions, "replication_factor": 1}})
    admin.close()


def wait_for_leaders(address, name, partitions):
    consumer = KafkaConsumer(bootstrap_servers=address, allow_auto_create_topics=False)
    # Only a partition's leader answers this, and the client asks until one does.
    consumer.end_offsets([TopicPartition(name, index) for index in range(partitions)])
    consumer.close()


def main():
    address, name, partitions = sys.argv[1], sys.argv[2], int(sys.argv[3])
    try:
        create(address, name, partitions)
        wait_for_leaders(address, name, partitions)
    except KafkaError as error:
        sys.exit(f"kafka: cannot create the topic {name}: {error}")


if __name__ == "__main__":
    main()
