"""Run all notebooks in this environment, and write them with their output to the folder given.

A second argument limits that to those whose names begin so.
"""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # where the kernel's Python is
target = Path(sys.argv[1])
target.mkdir(parents=True, exist_ok=True)
for path in sorted(Path(__file__).parent.glob(f"{''.join(sys.argv[2:])}*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False).execute()
    nbformat.write(notebook, target / path.name)
    print(path.name, "ran")
