"""The kernels that ``jheston bench`` times, and the measurement itself."""

import os
import platform
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.sharding import Mesh

import jheston as jh
from jheston.configuration import describe_cpu, forget_other_precision

_STEPS = 64
_HESTON = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
_ROUGH = jh.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.1)
_MARKET = jh.Market(spot=100.0, rate=0.03)
_CALL = jh.Call(strike=100.0, expiry=1.0)


class Kernel(NamedTuple):
    run: Callable[[Any], Any]
    model: Any
    work: int
    unit: str


def kernels(paths: int, mesh: Mesh) -> dict[str, Kernel]:
    def simulation(model: Any, scheme: Any, greeks: bool = False, kind: Any = jh.MonteCarlo) -> Kernel:
        method = kind(paths=paths, steps=_STEPS, scheme=scheme, mesh=mesh, bias=False)

        def run(model: Any) -> Any:
            inputs, key = (model, _CALL, _MARKET, method), jax.random.key(0)
            return jh.greeks(*inputs, key=key, order=1) if greeks else jh.price(*inputs, key=key)

        return Kernel(run, model, paths * _STEPS, "path-steps")

    expiries = np.geomspace(0.02, 5, 40)[:, None]
    surface = jh.Call(
        strike=100 * np.exp(0.2 * np.sqrt(expiries) * np.linspace(-3, 1.5, 100)), expiry=expiries
    )

    def fourier(model: Any) -> Kernel:
        method = jh.Fourier(tolerance=1e-5)
        return Kernel(
            lambda model: jh.price(model, surface, _MARKET, method), model, surface.strike.size, "quotes"
        )

    rough_scheme = jh.schemes.InverseGaussian(factors=10)
    return {
        "heston-qe": simulation(_HESTON, jh.schemes.QE()),
        "heston-greeks": simulation(_HESTON, jh.schemes.InverseGaussian(), greeks=True),
        "heston-sobol": simulation(_HESTON, jh.schemes.QE(), kind=jh.QuasiMonteCarlo),
        "heston-fourier": fourier(_HESTON),
        "rough-price": simulation(_ROUGH, rough_scheme),
        "rough-greeks": simulation(_ROUGH, rough_scheme, greeks=True),
        "rough-fourier": fourier(_ROUGH),
    }


def platforms() -> dict[str, Sequence[Any]]:
    """This process's devices: the CPU's, and the accelerator's if there is one."""
    return {name: jax.local_devices(backend=name) for name in dict.fromkeys(["cpu", jax.default_backend()])}


def describe_machine() -> dict[str, Any]:
    devices = {
        name: {"kind": found[0].device_kind, "count": len(found)} for name, found in platforms().items()
    }
    return {
        "hardware": {"cpu": describe_cpu("model name"), "cores": os.cpu_count(), "devices": devices},
        "versions": {
            "jheston": jh.__version__,
            "jax": jax.__version__,
            "jaxlib": jaxlib.__version__,
            "python": platform.python_version(),
            "system": f"{platform.system()} {platform.machine()}",
        },
    }


def measure(names: Sequence[str], precisions: Sequence[str], paths: int | None) -> Iterator[dict[str, Any]]:
    for backend, devices in platforms().items():
        available = kernels(
            paths or (2**18 if backend == "cpu" else 2**23), Mesh(np.array(devices), ("paths",))
        )
        for name in names:
            for precision in precisions:
                row = {"device": backend, "kernel": name, "precision": precision}
                with (
                    jax.enable_x64(precision == "float64"),
                    jax.default_device(devices[0]),
                    warnings.catch_warnings(),
                ):
                    warnings.filterwarnings("ignore", "float64 is off")
                    try:
                        row |= _measure_one(available[name])
                    except jax.errors.JaxRuntimeError as error:  # a TPU has no complex float64, for one
                        row["failure"] = str(error).splitlines()[0]
                yield row


def _measure_one(kernel: Kernel) -> dict[str, Any]:
    forget_other_precision()
    begin = time.perf_counter()
    compiled = jax.jit(kernel.run).lower(kernel.model).compile()
    compile_seconds, runs = time.perf_counter() - begin, []
    for _ in range(4):
        begin = time.perf_counter()
        jax.block_until_ready(compiled(kernel.model))
        runs.append(time.perf_counter() - begin)
    memory: Any = compiled.memory_analysis()
    return {
        "compile_seconds": compile_seconds,
        "seconds": min(runs),
        "throughput": kernel.work / min(runs),
        "unit": f"{kernel.unit}/s",
        "peak_bytes": memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes,
    }
