"""Compare float32 with float64 on whichever devices are present, from the JSON of ``jheston bench``."""

import json
import subprocess
import sys

command = [sys.executable, "-m", "jheston", "bench", "--kernel", "heston-qe", "--json"]
report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

print(report["hardware"])
for row in report["results"]:
    outcome = row.get("failure") or f"{row['throughput'] / 1e6:.0f} million {row['unit']}"
    print(f"{row['device']} {row['precision']}: {outcome}")
