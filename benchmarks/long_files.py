"""CPU time and peak memory to open and stream simulated recordings of 1, 10 and 24 hours.

    python -m benchmarks.long_files

Each file is read in a fresh process. It needs about 1 GB of temporary disk space.
"""

import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from moodwave.formats import open_recording, write_edf

HOURS = (1, 10, 24)
CHANNELS = ("Cz", "F3", "F4")
SECOND_UV = np.random.default_rng(0).normal(0, 20, (len(CHANNELS), 256))


def write_as_edf(path: Path, hours: int) -> int:
    minute_uv = np.tile(SECOND_UV, 60)
    write_edf(path, (minute_uv for _ in range(hours * 60)), CHANNELS, 256)
    return 256


def write_as_csv(path: Path, hours: int) -> int:
    rows = [
        f"{index / 128:.4f}"[1:] + "".join(f",{value:.2f}" for value in sample) + "\n"
        for index, sample in enumerate(SECOND_UV.T[:128])
    ]
    with path.open("w") as file:
        file.write(f"time,{','.join(CHANNELS)}\n")
        file.writelines(f"{second}".join(["", *rows]) for second in range(hours * 3600))
    return 128


def stream_through(path: Path) -> tuple[int, float, float]:
    """The samples read, the CPU seconds taken, and this process's peak memory in MB."""
    began_s = time.process_time()
    count = sum(block.samples.shape[1] for block in open_recording(path).stream("eeg").blocks())
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert peak is not None
    return count, time.process_time() - began_s, int(peak[1]) / 1024


def main() -> None:
    print("format  hours  file MB  CPU s  CPU s an hour  peak MB")
    for name, write in (("EDF", write_as_edf), ("CSV", write_as_csv)):
        for hours in HOURS:
            with TemporaryDirectory() as folder:
                path = Path(folder, "recording")
                rate_hz = write(path, hours)
                with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                    count, cpu_s, peak_mb = fresh.submit(stream_through, path).result()
                assert count == hours * 3600 * rate_hz
                print(
                    f"{name:6}  {hours:5}  {path.stat().st_size / 2**20:7.0f}  {cpu_s:5.2f}  "
                    f"{cpu_s / hours:13.3f}  {peak_mb:7.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
