"""CPU time and peak memory of `moodwave analyze --json --report` on 1 and 24 simulated hours."""

import os
import subprocess
import sys
from itertools import repeat
from pathlib import Path
from tempfile import TemporaryDirectory

from moodwave.formats import write_edf
from moodwave.simulation.eeg import SimulatedEeg

HOURS = (1, 24)


def main() -> None:
    eeg = SimulatedEeg()
    minute_uv = eeg.read(round(60 * eeg.rate_hz))
    for hours in HOURS:
        with TemporaryDirectory() as folder:
            path, report = Path(folder, "long.edf"), Path(folder, "report.html")
            write_edf(path, repeat(minute_uv, 60 * hours), eeg.channels, eeg.rate_hz)
            command = ["-m", "moodwave", "analyze", str(path), "--json", "--report", str(report)]
            with subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL) as child:
                _, status, used = os.wait4(child.pid, 0)
            if status:
                sys.exit(f"the analysis of {hours} h failed")
            cpu_s, peak_mb = used.ru_utime + used.ru_stime, used.ru_maxrss / 1024
            print(f"{hours:2} h: {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB at the peak", flush=True)


if __name__ == "__main__":
    main()
