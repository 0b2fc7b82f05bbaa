"""The whole demo, storage and report included, against OpenDSS solving only its load flows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from opendssdirect import dss

from feederd.simulation.demo import DEMO_HOURS, write_demo_site


def family_megabytes(state: str) -> float:
    """Memory of every process that works on this state folder, counting shared pages once."""
    total = 0
    for process in psutil.process_iter():
        try:
            if process.environ().get("FEEDERD_STATE") == state or process.cwd().startswith(state):
                total += process.memory_full_info().pss
        except psutil.Error:
            continue
    return total / 1e6


def run_demo() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as state:
        began, peak_mb = time.perf_counter(), 0.0
        command = [sys.executable, "-m", "feederd", "demo", "--json"]
        with subprocess.Popen(
            command, env=os.environ | {"FEEDERD_STATE": state}, stdout=subprocess.DEVNULL
        ) as demo:
            while demo.poll() is None:
                peak_mb = max(peak_mb, family_megabytes(state))
                time.sleep(0.2)
        if demo.returncode:
            sys.exit("the demo failed")
        return time.perf_counter() - began, peak_mb


def run_opendss() -> float:
    """Set every load and solve, once a minute, for two plays of the demo's 48 hours."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        script = write_demo_site(Path(folder), seed=0).with_name("Master.dss")
        dss.Text.Command(f'Redirect "{script}"')
    began = time.perf_counter()
    for _ in range(2 * DEMO_HOURS * 60):
        for load, kw in zip(dss.Loads, rng.uniform(0, 6, dss.Loads.Count()), strict=True):
            load.kW(kw)
        dss.Solution.Solve()
    return time.perf_counter() - began


if __name__ == "__main__":
    (demo_s, demo_mb), peer_s = run_demo(), run_opendss()
    print(f"demo, from an empty state folder: {demo_s:.1f} s, {demo_mb:.0f} MB with its database server")
    print(f"OpenDSS, the load flows alone: {peer_s:.1f} s; demo / OpenDSS = {demo_s / peer_s:.1f}")
