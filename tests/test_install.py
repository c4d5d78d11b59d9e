import os
import shutil
import subprocess
import sys
from pathlib import Path

import graphseg as gs

SCRIPT = """
import sys, numpy
from graphseg import _progress
from graphseg.estimators.mcmc.linalg import log_determinant
_progress.show_always(True)
print(sys.modules["graphseg"].__file__)
print(log_determinant(numpy.e * numpy.eye(2)))
"""


def test_kernels_run_where_nothing_can_be_written(tmp_path):
    package = tmp_path / "graphseg"
    shutil.copytree(Path(gs.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops root too, which permissions would not.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | blocked | {"GRAPHSEG_PROGRESS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines() == [str(package / "__init__.py"), "4.0"], done.stderr
    assert done.stderr.count("Compiling") == 1
