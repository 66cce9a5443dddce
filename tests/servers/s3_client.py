"""Lends boto3 to the C tests, as an S3 client that shares nothing with keyturn.

Each line of input is [endpoint, method, arguments], and gets one line with the result, in which a
refusal is {"Error": {"Code": ...}}. Bodies are in base64 both ways. The argument "As" picks other
keys than the test servers' usual ones.
"""

import base64
import functools
import ipaddress
import json
import sys
from urllib.parse import urlsplit

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError


@functools.cache
def connect(endpoint, user):
    if not ipaddress.ip_address(urlsplit(endpoint).hostname).is_loopback:
        raise ValueError("the endpoint must be on loopback")
    return boto3.client(
        "s3",
        endpoint_url=endpoint,
        region_name="us-east-1",
        aws_access_key_id=f"{user}access",
        aws_secret_access_key=f"{user}secret",
        config=Config(
            s3={"addressing_style": "path"},
            proxies={},
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        ),
    )


def call(endpoint, method, arguments):
    client = connect(endpoint, arguments.pop("As", "test"))
    if "Body" in arguments:
        arguments["Body"] = base64.b64decode(arguments["Body"])
    try:
        result = getattr(client, method)(**arguments)
    except ClientError as refusal:
        return refusal.response
    if "Body" in result:
        result["Body"] = base64.b64encode(result["Body"].read()).decode()
    return result


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(call(*json.loads(line)), default=str), flush=True)
