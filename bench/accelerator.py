"""Whole jobs on each kind of device that JAX finds. It needs no data files.

Run `python -m bench.accelerator` with jaxmort and an accelerator's build of JAX installed.
Without an accelerator it times the CPU alone.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxmort as jm
from bench.harness import duration, once, report, warm


def deviances(model: Any, data: jm.MortalityData) -> np.ndarray:
    return jm.fit(model, data).summary()["deviance"].to_numpy()


def upper_bounds(model: Any, data: jm.MortalityData, paths: int) -> np.ndarray:
    """A whole job, from deaths to intervals."""
    return jm.fit(model, data).simulate(50, paths).life_expectancy(65)["upper"].to_numpy()


def workloads() -> dict[str, Callable[[], np.ndarray]]:
    shape: dict[str, Any] = {"ages": range(101), "years": range(1960, 2020)}
    few, many = (jm.synthetic(populations, **shape) for populations in (1, 32))
    old = few.select(ages=range(55, 90)).clip_cohorts(3)
    return {
        "64 Lee-Carter fits": functools.partial(deviances, jm.LeeCarter(), many),
        "Deaths to intervals, Lee-Carter, 64 series by 2,000 paths": functools.partial(
            upper_bounds, jm.LeeCarter(), many, 2000
        ),
        "Deaths to intervals, Lee-Carter, 2 series by 50,000 paths": functools.partial(
            upper_bounds, jm.LeeCarter(), few, 50_000
        ),
        "Deaths to intervals, M7, 2 series by 20,000 paths": functools.partial(
            upper_bounds, jm.M7(), old, 20_000
        ),
    }


def main() -> None:
    works, on_cpu = workloads(), {}
    for device in dict.fromkeys([jax.devices("cpu")[0], jax.devices()[0]]):
        report("Device", f"{device.device_kind}, with jax {jax.__version__}")
        with jax.default_device(device):
            for name, work in works.items():
                first, later, values = once(work), warm(work, 1.0), work()
                line = f"first {duration(first)}, then {duration(later)}"
                cpu_time, cpu_values = on_cpu.setdefault(name, (later, values))
                if device.platform != "cpu":
                    error = np.max(np.abs(values / cpu_values - 1))
                    line += f"; {cpu_time / later:.3g} times the CPU, within {error:.1g} of it"
                report(name, line)
        if peak := (device.memory_stats() or {}).get("peak_bytes_in_use"):
            report("Peak memory of the device", f"{peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
