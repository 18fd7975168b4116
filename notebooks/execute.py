"""Runs every notebook and saves its outputs. With --quick they run at reduced size and nothing is saved."""

import argparse
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

QUICK = """sampling = {"chains": 2, "draws": 100, "tune": 100, "progress": False}
resamples, replicates, subjects = 20, 2, 300"""
# A warning starts with the path of the cell's temporary file and ends with the line that raised it.
WARNING = re.compile(r"^\S+\.py:\d+: (\w+Warning: .*\n)(?:  .*\n)?", re.MULTILINE)

PROGRESS = re.compile(r"^Compiling .*, once only\n|\r.*\r", re.MULTILINE)


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Take out of the outputs what speaks of one run on one machine."""
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in (output for output in cell.outputs if output.output_type == "stream"):
            output.text = PROGRESS.sub("", WARNING.sub(r"\1", output.text))
        cell.outputs = [output for output in cell.outputs if output.output_type != "stream" or output.text.strip()]


def execute(path: Path, *, quick: bool) -> None:
    """The cell tagged "size" sets how much work the notebook does."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if quick and "size" in cell.metadata.get("tags", []):
            cell.source = QUICK
    resources = {"metadata": {"path": str(path.parent)}}
    NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True, resources=resources).execute()
    tidy(notebook)
    if not quick:
        nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(Path(__file__).parent.glob("*.ipynb")))
    arguments = parser.parse_args()
    for notebook in arguments.notebooks:
        print(notebook.name, flush=True)
        execute(notebook, quick=arguments.quick)
