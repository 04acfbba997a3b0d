"""The notebooks run without a warning, and are saved with their outputs."""

import nbformat
import pytest
from checks.paths import ROOT
from nbclient import NotebookClient


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def kinds(notebook):
    return [output.get("name") or sorted(output.data) for output in outputs(notebook)]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "tutorials").glob("*.ipynb")), ids=lambda path: path.stem)
def test_tutorial(path, tmp_path, monkeypatch):
    if "simbench" in path.stem:
        pytest.importorskip("simbench")  # its data take 380 MB, so only the extra `dev` has it
    monkeypatch.delenv("MPLBACKEND")  # the kernel draws inline
    saved, fresh = (nbformat.read(path, as_version=4) for _ in range(2))
    NotebookClient(fresh, timeout=600, coalesce_streams=True, resources={"metadata": {"path": tmp_path}}).execute()
    assert not [output.text for output in outputs(fresh) if "Warning" in output.get("text", "")]
    assert any("image/png" in kind for kind in kinds(saved))
    assert [kind for kind in kinds(fresh) if kind != "stderr"] == kinds(saved)  # a slow machine may show a progress bar
