"""Runs the benchmarks on one core and prints a Markdown table."""

import argparse
import importlib
import os

TOPICS = ("pictures", "solvers", "demodulation", "scaling", "plan", "survey", "calibrate", "formats", "node")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", default=TOPICS, help=f"default: {' '.join(TOPICS)}")
    topics = parser.parse_args().topics
    # The thread pools read these when their libraries load.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    importlib.import_module("cv2").setNumThreads(1)
    print("| Measure | Ours | Peer or limit | Ratio | Target |\n|---|---|---|---|---|")
    for topic in topics:
        for row in importlib.import_module(f"benchmarks.{topic}").run():
            peer = ratio = target = ""
            if row.peer is not None:
                peer, ratio = f"{row.peer_name}: {row.peer:.4g} {row.unit}", f"{row.ours / row.peer:.3g}"
                if row.max_ratio is not None:
                    met = row.ours <= row.max_ratio * row.peer
                    target = f"≤ {row.max_ratio:g}: {'met' if met else 'missed'}"
            print(f"| {row.name} | {row.ours:.4g} {row.unit} | {peer} | {ratio} | {target} |", flush=True)


main()
