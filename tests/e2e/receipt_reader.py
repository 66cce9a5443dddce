"""The signed records in the place for receipts, read and verified as an auditor would."""

import base64
import json

from cryptography.hazmat.primitives.serialization import load_pem_public_key


def receipts_in(place):
    """The statement of each receipt, oldest first. Raises InvalidSignature for a bad one."""
    public_key = load_pem_public_key((place / "installation/public-key.pem").read_bytes())
    statements = []
    for path in sorted(place.glob("records/*.json")):
        record = json.loads(path.read_text())
        text = json.dumps(
            record["statement"], sort_keys=True, separators=(",", ":"), ensure_ascii=False
        )
        public_key.verify(base64.b64decode(record["signature"]), text.encode())
        statements.append(record["statement"])
    return [statement for statement in statements if statement["type"] == "keyturn.receipt.v1"]
