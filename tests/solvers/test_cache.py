"""The cache of compiled kernels, in a folder that several kinds of node share."""

from tests.cases import run

KERNEL = """
import os, sys
from pathlib import Path
import numba
from solvers.jit import entry

def twice(x):
    return 2 * x

def use():
    compiled = entry(twice)
    assert compiled(21) == 42
    return "loaded" if compiled.stats.cache_hits else "compiled"

def files():
    return sorted(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("kernel.twice*.nbc"))
"""


def with_kernel(folder, script, **variables):
    (folder / "kernel.py").write_text(KERNEL)
    script = f"import sys; sys.path.insert(0, {str(folder)!r})\nfrom kernel import *\n{script}"
    done = run("-c", script, env={"NUMBA_CACHE_DIR": str(folder / "cache")} | variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_damaged_file_or_that_of_another_processor_is_compiled_anew(tmp_path):
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert with_kernel(tmp_path, "print(use(), len(files()))", **other) == ["compiled", "1"]
    script = """
[theirs] = files()
print(use(), use())
[ours] = set(files()) - {theirs}
whole = ours.read_bytes()
for content in (b"", whole[:-9], whole[:-9] + bytes(9), theirs.read_bytes()):
    ours.write_bytes(content)
    print(use(), use())
# As release 1.0 could leave it.
ours.with_name(ours.name.rsplit(".", 2)[0] + ".nbi").touch()
print(use(), len(files()))
"""
    assert with_kernel(tmp_path, script) == ["compiled", "loaded"] * 5 + ["loaded", "2"]
