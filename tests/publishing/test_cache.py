"""Which pages run again after each kind of change, and how their kernels start."""

import os
import socket
from contextlib import ExitStack

import pytest
from jupyter_cache.executors import utils
from jupyter_client.provisioning import LocalProvisioner

from tools import cache, inputs

pytestmark = pytest.mark.book


@pytest.fixture
def executed(monkeypatch):
    """The first cell of each page that runs. No kernel starts."""
    sources = []

    def execute(notebook, **options):
        sources.append(next(cell.source for cell in notebook.cells if cell.cell_type == "code"))

    monkeypatch.setattr(utils, "executenb", execute)
    return sources


def fill(root):
    return cache.fill(sorted(root.glob("book/*.md")), root)


def kept(root):
    return list((root / cache.FOLDER).glob("*/executed/*/base.ipynb"))


def edit(path, old="", new="\n"):
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    assert old in text
    path.write_text(text.replace(old, new) if old else text + new, encoding="utf-8")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (["book/01-trial.md", "# Trial", "# New words"], []),
        (["book/01-trial.md", "x = 1", ":tags: [hide-input]\nx = 1"], []),
        (["book/references.bib"], []),
        (["book/_static/book.css"], []),
        (["book/.01-trial.md.swp"], []),
        (["book/01-trial.md", "x = 1", "x = 3"], ["x = 3"]),
        (["epdiff_lite/_sums/direct.py"], ["x = 1", "x = 2"]),
        (["epdiff_lite/book.mplstyle"], ["x = 1", "x = 2"]),
        (["requirements/pins.txt"], ["x = 1", "x = 2"]),
        (["book/data.csv"], ["x = 1", "x = 2"]),
    ],
    ids=str,
)
def test_only_what_a_change_can_reach_runs_again(
    small_book, write_page, copy_package, executed, change, expected
):
    root = small_book("x = 1")
    write_page("x = 2").rename(root / "book" / "02-other.md")
    copy_package(root)
    fill(root)
    assert sorted(executed) == ["x = 1", "x = 2"]
    executed.clear()
    edit(root / change[0], *change[1:])
    fill(root)
    assert sorted(executed) == expected
    assert len(kept(root)) == 2


def test_a_library_installed_by_hand_runs_the_pages_again(small_book, executed, monkeypatch):
    root = small_book("x = 1")
    fill(root)
    record = root / "site" / "numpy-9.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Name: numpy\nVersion: 9.0\n")
    monkeypatch.syspath_prepend(record.parent)  # as setuptools does with the copies that it holds
    fill(root)
    assert executed == ["x = 1"]
    monkeypatch.setattr(inputs.site, "getsitepackages", lambda: [record.parent])
    fill(root)
    assert executed == ["x = 1", "x = 1"]


def test_a_run_during_which_the_package_changed_is_not_kept(small_book):
    root = small_book("open('../requirements/pins.txt', 'a').write('# changed')")
    with pytest.raises(cache.PageError, match="changed during the run"):
        fill(root)
    assert not kept(root)


def test_a_dead_kernel_fails_its_page_and_the_others_are_kept(small_book, write_page, capfd):
    root = small_book("import os; os._exit(1)")
    write_page("x = 2").rename(root / "book" / "02-other.md")
    with pytest.raises(cache.PageError, match=r"(?s)01-trial failed\. .*Kernel died"):
        fill(root)
    assert "02-other ran in" in capfd.readouterr().err
    cache.fill([root / "book" / "02-other.md"], root)
    assert capfd.readouterr().err == ""


def test_a_run_whose_writing_was_cut_short_is_made_again(small_book, executed):
    root = small_book("x = 1")
    fill(root)
    (path,) = kept(root)
    path.write_text(path.read_text()[:50])
    fill(root)
    assert executed == ["x = 1", "x = 1"]


@pytest.mark.skipif(os.name == "nt", reason="there the kernels have to use ports")
def test_a_kernel_starts_though_its_ports_are_taken_meanwhile(small_book, monkeypatch, capfd):
    """Take every port that was chosen for the kernel, just before it is launched."""
    launch, launches = LocalProvisioner.launch_kernel, []
    with ExitStack() as thieves:

        async def launch_after_a_theft(provisioner, *arguments, **options):
            launches.append(chosen := provisioner.connection_info)
            if chosen["transport"] == "tcp":
                for port in (chosen[name] for name in chosen if name.endswith("_port")):
                    thieves.enter_context(socket.create_server(("127.0.0.1", port)))
            return await launch(provisioner, *arguments, **options)

        monkeypatch.setattr(LocalProvisioner, "launch_kernel", launch_after_a_theft)
        (run,) = fill(small_book("print(1)")).values()
    assert (run.cells[0].outputs[0].text, len(launches)) == ("1\n", 1)
    assert len(capfd.readouterr().err.splitlines()) == 2  # the report, and nothing from the kernel
