"""Share paths between processes. Every process runs this script, and every one gets the whole answer.

Under Slurm, launch it with several_machines.sbatch. Elsewhere, name the processes yourself:

    python several_machines.py --coordinator HOST:PORT --processes 2 --index 0
    python several_machines.py --coordinator HOST:PORT --processes 2 --index 1

With no arguments it runs in one process, and prints the same numbers.
"""

import argparse
import json
import os

import jax

import jheston as jh

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--coordinator", help="the address of process 0")
parser.add_argument("--processes", type=int)
parser.add_argument("--index", type=int)
parser.add_argument("--paths", type=int, default=2**16)
parser.add_argument(
    "--patience", type=int, default=30, help="seconds of silence after which a worker is dead"
)
arguments = parser.parse_args()

jh.configure()
if arguments.coordinator:
    jax.distributed.initialize(
        arguments.coordinator,
        arguments.processes,
        arguments.index,
        coordinator_bind_address=arguments.coordinator,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=arguments.patience,
        shutdown_timeout_seconds=arguments.patience,
    )
elif "SLURM_STEP_NODELIST" in os.environ:
    jax.distributed.initialize(
        cluster_detection_method="slurm",
        heartbeat_timeout_seconds=arguments.patience,
        shutdown_timeout_seconds=arguments.patience,
    )


def report(name, estimate):
    print(
        json.dumps({"name": name, "value": float(estimate.value), "error": float(estimate.error)}), flush=True
    )


# Nothing below knows about the processes: paths go to every device that JAX can see.
model = jh.Heston(v0=0.04, kappa=2.0, theta=0.04, sigma=0.6, rho=-0.7)
inputs = (model, jh.Call(strike=100.0, expiry=1.0), jh.Market(spot=100.0, rate=0.03))
key, scheme = jax.random.key(0), jh.schemes.InverseGaussian()
method = jh.MonteCarlo(paths=arguments.paths, steps=128, scheme=scheme)

report("price", jh.price(*inputs, method, key=key))
greeks = jh.greeks(*inputs, method, key=key, order=1)
report("delta", greeks.delta)
report("vega", greeks.vega)
report("multilevel", jh.price(*inputs, jh.Multilevel(rmse=0.1, scheme=scheme), key=key))
