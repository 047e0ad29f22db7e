"""Compiling and caching."""

import os
import subprocess
import sys


def test_a_damaged_kernel_cache_is_rebuilt_and_compiling_is_announced_once(tmp_path):
    code = (
        "from qnats.cli.console import working; from qnats.kernels.chain.advance import implicit_cost\n"
        "for rows in (1, 1.0):\n"
        "    with working(''): print(implicit_cost(rows))"
    )

    def notices():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        outcome = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
        assert outcome.stdout.split() == ["11.4", "11.4"], outcome.stderr
        return outcome.stderr.count("Compiling")

    assert notices() == 1
    for pattern in ("*.nbi", "*.nbc"):
        for file in tmp_path.rglob(pattern):
            data = file.read_bytes()
            file.write_bytes(b"" if pattern == "*.nbi" else data[:900] + bytes(50) + data[950:])
        assert notices() == 1
    assert notices() == 0
