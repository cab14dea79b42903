"""Data inside the page: JSON, deflated and in base 64. `unpack` in charts.js reads it."""

import base64
import json
import zlib
from typing import Any


def pack(data: Any) -> str:
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()
