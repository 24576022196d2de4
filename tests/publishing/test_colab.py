"""A notebook's first cell, in a kernel that has Colab's versions. This test downloads."""

import subprocess
import sys

import nbformat
import pytest
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from tools import kernels, notebooks, pages

pytestmark = [
    pytest.mark.book,
    pytest.mark.skipif(
        sys.version_info >= (3, 14), reason="Colab's versions have no wheels for it"
    ),
]

# As listed in github.com/googlecolab/backend-info, in late 2026.
COLAB = """
    h5py==3.14.0 ipykernel==6.17.1 ipython==7.34.0 ipywidgets==7.7.1 jupyter-client==7.4.9
    matplotlib==3.10.0 nibabel==5.4.2 numba==0.61.2 numpy==2.1.3 pandas==2.2.3 pillow==11.3.0
    psutil==5.9.5 pyarrow==23.0.1 scikit-learn==1.6.1 scipy==1.16.3 threadpoolctl==3.7.0
    tqdm==4.67.3 traitlets==5.7.1
"""
SLIDER = 'slider(lambda n: plt.figure(), n=[1, 2], caption="Blank.", alt="Nothing.")'
LAST_OF_THE_DATA = {
    "11-matching": "load_landmark",
    "13-curves": "load_outline",
    "14-images": "get_fnames(",
}


def opening(name, address):
    """A notebook's cells, up to the one that loads its data."""
    cells = notebooks.standalone(pages.find(name), address).cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    return code[: 1 + next(k for k, text in enumerate(code) if LAST_OF_THE_DATA[name] in text)]


def test_the_first_cell_installs_what_is_missing_and_changes_nothing_else(
    repository, fresh_python, tmp_path
):
    def installed():
        return set(subprocess.check_output([*pip, "list", "--format=freeze"], text=True).split())

    pip = [fresh_python, "-m", "pip"]
    subprocess.run([*pip, "install", "--quiet", "--no-compile", *COLAB.split()], check=True)
    before, address = installed(), repository.as_uri().replace("://", "://localhost")
    code = [text for name in LAST_OF_THE_DATA for text in opening(name, address)]
    code += ["import sys; assert ep.__file__.startswith(sys.prefix)", SLIDER]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, code)))
    with kernels.unattended(threads=1):
        manager = AsyncKernelManager()
        manager.kernel_spec.argv[0] = str(fresh_python)
        NotebookClient(notebook, km=manager, timeout=900).execute(cwd=tmp_path, cleanup_kc=True)

    after = installed()
    assert before <= after
    assert {"epdiff_lite", "ktch", "dipy"} <= {pin.split("==")[0] for pin in after - before}
    assert notebook.cells[-1].outputs[0].data["text/plain"].startswith("VBox(")
    subprocess.run([*pip, "check"], check=True)
