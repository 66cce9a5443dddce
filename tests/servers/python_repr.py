"""Answers each line of JSON with what Python itself prints: the oracle for the ascetic profile.

{"from": A, "until": B}   the repr of the string of those code points, and this Python's Unicode
{"stream": [T, Y, I]}     the repr of a stream's id, where {"uuid": TEXT} stands for a UUID
"""

import json
import sys
import unicodedata
import uuid
from dataclasses import make_dataclass

StreamId = make_dataclass("StreamId", ["tenant_id", "stream_type", "stream_id"])


def answer(question):
    if "stream" in question:
        parts = [uuid.UUID(p["uuid"]) if isinstance(p, dict) else p for p in question["stream"]]
        row = [str(parts[0]), parts[1], json.dumps(parts[2], default=str, ensure_ascii=False)]
        return {"repr": repr(StreamId(*parts)), "row": row}
    points = range(question["from"], question["until"])
    text = "".join(chr(point) for point in points if not 0xD800 <= point <= 0xDFFF)
    major, minor, _ = map(int, unicodedata.unidata_version.split("."))
    return {"text": text, "repr": repr(text), "unicode": major * 100 + minor}


for line in sys.stdin:
    print(json.dumps(answer(json.loads(line))), flush=True)
