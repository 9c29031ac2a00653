"""Independent values: published prices, each with its source, and high-precision computed ones."""

import json
from pathlib import Path

_FOLDER = Path(__file__).parent

PUBLISHED = {entry["id"]: entry for entry in json.loads((_FOLDER / "published.json").read_text())}
COMPUTED = json.loads((_FOLDER / "computed.json").read_text())
