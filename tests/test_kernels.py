"""Kernels are compiled once, wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import driftbell

USE_A_KERNEL = """
from driftbell.kernels import cache_folder, is_compiled
from driftbell.stats.detection.cuscore import accumulate
print("ready" if is_compiled() else "would compile the engine")
accumulate(0.0, 1.0, 0.0)
print(cache_folder(), "loaded" if accumulate.stats.cache_hits else "compiled")
"""


def start(program=USE_A_KERNEL, **variables):
    places = ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in places}
    environment |= {name: str(value) for name, value in variables.items()}
    call = [sys.executable, "-c", program]
    return subprocess.run(call, env=environment, capture_output=True, text=True, check=True).stdout


def test_kernels_are_cached_outside_the_package_even_without_a_home(tmp_path):
    no_home = tmp_path / "a file"
    no_home.touch()
    first, second = (start(HOME=no_home, TMPDIR=tmp_path).splitlines() for _ in range(2))
    assert first[0] == "would compile the engine"
    assert first[1].startswith(str(tmp_path / "driftbell-"))
    assert (first[1].split()[-1], second[1].split()[-1]) == ("compiled", "loaded")


def test_an_edit_in_any_sub_package_gives_its_kernels_a_new_cache(tmp_path):
    package = tmp_path / "source" / "driftbell"
    shutil.copytree(Path(driftbell.__file__).parent, package)

    def folders():
        program = "from driftbell.kernels import cache_folder as f; print(f(), f('setar'))"
        return start(program, PYTHONPATH=package.parent, XDG_CACHE_HOME=tmp_path).split()

    def renewed_by(room):
        before = folders()
        (package / room).mkdir(parents=True, exist_ok=True)
        (package / room / "edited.py").write_text("LIMIT = 1")
        return [old != new for old, new in zip(before, folders(), strict=True)]

    assert renewed_by("engine/state/layout") == renewed_by("stats/filters") == [True, False]
    assert renewed_by("stats/setar") == [False, True]
    assert renewed_by("views") == [False, False]


CORRELATE = """
import numpy as np
from driftbell import kernels
{before}
from driftbell.stats.correlation.acf import by_qn
values = np.random.default_rng(0).standard_t(3, 200)
print([by_qn(values, lag, np.empty(200), np.empty(200)) for lag in (1, 2)])
print("shortcuts" * kernels._knows_numba())
"""


def test_an_unknown_numba_compiles_in_its_own_way_to_the_same_results(tmp_path):
    ours = start(CORRELATE.format(before=""), XDG_CACHE_HOME=tmp_path / "ours")
    own = start(CORRELATE.format(before="kernels._KNOWN_NUMBAS.clear()"), XDG_CACHE_HOME=tmp_path)
    assert "shortcuts" not in own
    assert ours.replace("shortcuts", "") == own
