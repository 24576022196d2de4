"""Which Python the tasks use, when they install the environment, and when they leave it alone."""

import os
import subprocess
import sys

import pytest

from tools import environment, interpreter


@pytest.fixture
def project(tmp_path):
    (tmp_path / "requirements").mkdir()
    (tmp_path / "requirements" / "pins.txt").write_text("old")
    return tmp_path


def test_a_list_is_installed_once_and_again_after_a_change_or_a_failure(project, monkeypatch):
    pins, installed = project / "requirements" / "pins.txt", []

    def install(requirements, venv):
        installed.append(f"{requirements} {pins.read_text()}")
        if pins.read_text() == "bad":
            raise subprocess.CalledProcessError(1, "pip")

    (project / ".venv").mkdir()
    monkeypatch.setattr(environment, "_is_usable", lambda venv: True)
    monkeypatch.setattr(environment, "_install", install)
    for requirements in "book", "book", "test", "book", "test":
        environment.prepare(requirements, project)
    pins.write_text("new")
    for requirements in "book", "book", "test":
        environment.prepare(requirements, project)
    pins.write_text("bad")
    with pytest.raises(subprocess.CalledProcessError):
        environment.prepare("test", project)
    pins.write_text("new")
    environment.prepare("book", project)
    assert installed == ["book old", "test old", "book new", "test new", "test bad", "book new"]


@pytest.mark.slow
def test_a_broken_environment_is_made_again_and_a_sound_one_is_kept(project, monkeypatch):
    monkeypatch.setattr(environment, "_install", lambda *_: None)
    venv = project / ".venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    (venv / "mine").touch()
    environment.prepare("book", project)
    assert not (venv / "mine").exists()
    subprocess.run([interpreter.python_in(venv), "-m", "pip", "--version"], check=True)
    (venv / "mine").touch()
    environment.prepare("test", project)
    assert (venv / "mine").exists()


@pytest.mark.parametrize("missing", ["venv", "ensurepip"])
def test_a_missing_venv_module_is_named_with_its_remedy(project, monkeypatch, missing):
    monkeypatch.setattr(environment, "find_spec", lambda name: name != missing)
    with pytest.raises(SystemExit, match=r"apt-get install python3\.\d+-venv"):
        environment.prepare("book", project)
    assert not (project / ".venv").exists()


@pytest.mark.parametrize(("version", "fault"), [((3, 9), "3.9 is too old"), ((3, 15), "too new")])
def test_an_unsupported_python_is_refused_with_the_remedy(monkeypatch, version, fault):
    monkeypatch.setattr(interpreter, "version_of", lambda command: "")
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as caught:
        patch.setattr(sys, "version_info", version)
        interpreter.find_supported()
    assert fault in str(caught.value) and "make PYTHON=" in str(caught.value)


@pytest.mark.skipif(os.name == "nt", reason="Windows finds its Pythons through the py launcher")
def test_a_supported_python_is_found_on_the_path(tmp_path, monkeypatch):
    for name, script in {"python3.14": "exit 127", "python3.12": "echo 3.12"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(interpreter, "ROOT", tmp_path)
    assert interpreter.find_supported() == ["python3.12"]
