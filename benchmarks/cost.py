"""CPU, memory and delay of the daemon in real time, beside modpoll in the same run.

python -m venv build/modpoll && build/modpoll/bin/pip install modpoll==1.6.0
python benchmarks/cost.py --modpoll build/modpoll/bin/modpoll
"""

import argparse
import contextlib
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import rig

from heliolog.cli.demo.broker import free_port

WARM_UP = 45  # seconds, long enough for every process to have started on a busy machine


def modpoll_command(program: str, folder: Path, ports: tuple[int, int]) -> list[object]:
    rows = []
    for device in range(8):
        rows += [f"device,d{device},{device + 1}", f"poll,holding_register,0,{rig.REGISTERS},BE_BE"]
        rows += [f"ref,c{device}_{register},{register},uint16,r,,0.1" for register in range(rig.REGISTERS)]
    (folder / "modpoll.csv").write_text("\n".join(rows))
    links = f"--tcp 127.0.0.1 --tcp-port {ports[0]} --mqtt-host 127.0.0.1 --mqtt-port {ports[1]} --mqtt-version 5.0"
    return [program, "-f", folder / "modpoll.csv", *f"-d --rate 1 --interval 0 --loglevel ERROR {links}".split()]


def stations(folder: Path, ports: tuple[int, int]) -> dict[str, Path]:
    return {
        name: rig.station_file(folder, name, ports, devices, buses, more=more)
        for name, devices, buses, more in (
            ("8-devices", 8, 1, ""),
            ("8-devices-8-connections", 8, 8, ""),
            ("80-devices", 80, 1, ""),
            ("80-devices-80-connections", 80, 80, ""),
            ("8-devices-everything-on", 8, 1, rig.every_output(folder, free_port())),
            ("8-devices-estimate-often", 8, 1, "[timing]\nrecord_seconds = 1\nestimate_seconds = 2"),
        )
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--modpoll", required=True, help="its program, in its own environment")
    parser.add_argument("--seconds", type=int, default=300)
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=".")))  # on a real disk, so that syncs count
        ports = stack.enter_context(rig.modbus_devices()), stack.enter_context(rig.mosquitto(folder))
        heard = stack.enter_context(rig.subscribed(ports[1], "heliolog/+/record", "heliolog/+/estimate", "modpoll/#"))
        commands = {"modpoll": modpoll_command(options.modpoll, folder, ports)}
        commands["bare loop"] = [sys.executable, Path(__file__).with_name("bare_loop.py"), *ports]
        for name, path in stations(folder, ports).items():
            commands[name] = [sys.executable, "-m", "heliolog.daemon", "run", "--config", path]
        pids = {name: stack.enter_context(rig.child(*command)).pid for name, command in commands.items()}
        time.sleep(WARM_UP)
        start, before = time.time(), {name: rig.cpu_seconds(pid) for name, pid in pids.items()}
        threads = rig.thread_seconds(pids["8-devices"])
        time.sleep(options.seconds)
        threads = rig.thread_seconds(pids["8-devices"]) - threads
        cpu = {name: (rig.cpu_seconds(pid) - before[name]) / options.seconds for name, pid in pids.items()}
        memory = {name: rig.mebibytes(pid, "VmHWM") for name, pid in pids.items()}
        heard = [message for message in heard if message[0] > start]

    print(f"{'':32}{'% of a core':>12}{'of modpoll':>12}{'peak MiB':>10}  samples")
    for name in pids:
        print(f"{name:32}{100 * cpu[name]:12.3f}{cpu[name] / cpu['modpoll']:12.3f}{memory[name]:10.1f}  ", end="")
        if name == "modpoll":
            print(f"{sum(topic.startswith('modpoll') for _, topic, _ in heard)} messages of {8 * options.seconds}")
            continue
        if name == "bare loop":
            print()
            continue
        records = [each for _, topic, each in heard if topic == f"heliolog/{name}/record"]
        whole = [each for each in records if stamp(each) - each["seconds"] >= start]
        counts = [(channel["count"], each["seconds"]) for each in whole for channel in each["channels"].values()]
        print(f"{sum(count for count, _ in counts)} of {sum(due for _, due in counts)}")
    shares = (f"{name} {seconds / options.seconds / cpu['modpoll']:.3f}" for name, seconds in threads.most_common())
    print("8-devices by thread, of modpoll:", ", ".join(shares))
    delays = [1000 * (when - stamp(each)) for when, topic, each in heard if topic.endswith("often/estimate")]
    median, worst = np.percentile(delays, [50, 99])
    print(
        f"Interval's end to estimate at the subscriber: median {median:.0f} ms, 99th {worst:.0f} ms, of {len(delays)}"
    )


def stamp(message: dict) -> float:
    return datetime.fromisoformat(message["time"]).timestamp()


if __name__ == "__main__":
    main()
