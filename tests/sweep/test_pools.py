"""Real pools, on this machine only."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from pool_checks import check_pool

TESTS = Path(__file__).parents[1]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs the extra 'mpi'")
def test_mpi_pool():
    command = [MPIEXEC, "-hosts", "127.0.0.1", "-launcher", "fork", "-n", "2", sys.executable, TESTS / "pool_checks.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=150, check=False)
    assert "checked on 2 ranks" in done.stdout, done.stderr
    assert done.returncode == 0


def test_ipython_pool(tmp_path, monkeypatch):
    ipp = pytest.importorskip("ipyparallel", reason="needs the extra 'ipyparallel'")
    from pymor.parallel.ipython import IPythonPool

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cluster = ipp.Cluster(n=2, profile_dir=str(tmp_path), controller_ip="127.0.0.1", controller_location="127.0.0.1")
    with cluster:
        pool = IPythonPool(profile_dir=str(tmp_path), cluster_id=cluster.cluster_id)
        try:
            check_pool(pool)
        finally:
            pool.client.close()
