"""The checksum of a stored document."""

import hashlib
import json
from typing import Any


def checksum(content: Any) -> str:
    """Of the values, so that reformatting a file does not damage it."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
