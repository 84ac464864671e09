"""`shelfwise fit` beside xlogit, as whole processes on one file: python -m loadtest.studies.fitting"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from loadtest.tables import header, row

_ITEMS = ("a", "b", "c")


def write_log(path: Path, decisions: int) -> None:
    rng = np.random.default_rng(1000)
    prices = rng.uniform(0.8, 1.3, (decisions, 3)).round(2)
    feature, display = rng.random((2, decisions, 3)) < 0.2
    utilities = np.pad([2.3, 4.2, 1.7] - 3.5 * prices + 0.6 * feature + 0.2 * display, ((0, 0), (0, 1)))
    chosen = (utilities + rng.gumbel(size=utilities.shape)).argmax(axis=1)[:, None] == np.arange(3)
    flags = {"chosen": chosen, "feature": feature, "display": display}
    ids = {"decision_id": np.repeat(np.arange(decisions), 3), "item_id": np.tile(_ITEMS, decisions)}
    pl.DataFrame(
        {**ids, "price": prices.ravel(), **{name: each.ravel() * 1 for name, each in flags.items()}}
    ).write_csv(path)


def fit_with_xlogit(path: str) -> None:
    """Fit with xlogit.

    It gets a fast reader and a ready design matrix, so that nearly all the time is its own.
    """
    from xlogit import MultinomialLogit

    frame = pl.read_csv(path)
    count = len(frame) // 3
    measured = frame.select("price", "feature", "display").to_numpy().reshape(count, 3, 3)
    design = np.pad(
        np.concatenate([np.tile(np.eye(3), (count, 1, 1)), measured], axis=2), ((0, 0), (0, 1), (0, 0))
    )
    chosen = frame["chosen"].to_numpy().reshape(count, 3)
    chosen = np.column_stack([chosen, 1 - chosen.sum(axis=1)])
    model = MultinomialLogit()
    names = [*_ITEMS, "price", "feature", "display"]
    ids = np.repeat(np.arange(count), 4)
    model.fit(
        design.reshape(-1, 6), chosen.ravel(), names, alts=np.tile(np.arange(4), count), ids=ids, verbose=0
    )
    print(json.dumps({"log_likelihood": model.loglikelihood}))


def measure(*arguments: object) -> tuple[float, float, float]:
    """Return the seconds, the peak megabytes and the log-likelihood."""
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - started, megabytes, json.loads(output)["log_likelihood"]


def main() -> None:
    header("decisions", "fit: s", "MB", "xlogit: s", "MB", "time ratio", "log-likelihoods differ by")
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "log.csv"
        write_log(path, 1_000)
        measure("shelfwise", "fit", path, "--json")  # compiles, if nothing has yet
        for decisions in (250_000, 1_000_000):
            write_log(path, decisions)
            commands = ("shelfwise", "fit", path, "--no-prior", "--json"), ("loadtest.studies.fitting", path)
            rounds = [[measure(*command) for command in commands] for _ in range(2)]
            ours, theirs = map(min, zip(*rounds, strict=True))
            cells = (f"{seconds:.1f} | {megabytes:,.0f}" for seconds, megabytes, _ in (ours, theirs))
            row(f"{decisions:,}", *cells, f"{ours[0] / theirs[0]:.2f}", f"{abs(ours[2] - theirs[2]):.1g}")


if __name__ == "__main__":
    fit_with_xlogit(sys.argv[1]) if sys.argv[1:] else main()
