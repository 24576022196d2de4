"""The workflow's steps that can run away from GitHub."""

import os
import subprocess

import pytest
import yaml

from tools import ROOT

JOBS = yaml.safe_load((ROOT / ".github" / "workflows" / "pages.yml").read_bytes())["jobs"]


def test_the_jobs_that_publish_wait_for_the_tests_and_for_each_other():
    for name in "notebooks", "publish":
        assert JOBS[name]["needs"] == "build" and JOBS[name]["concurrency"]


@pytest.mark.skipif(os.name == "nt", reason="the steps run in bash")
def test_the_notebooks_replace_their_branch_and_nothing_else_is_on_it(repository, tmp_path):
    def git(*arguments, cwd=tmp_path):
        return subprocess.check_output(["git", *arguments], cwd=cwd, text=True)

    git("clone", "-q", "--bare", repository, "origin")
    env = {**os.environ, "GITHUB_SHA": "abc", "GIT_CONFIG_GLOBAL": os.devnull}
    for name in "first", "second":
        git("clone", "-q", "--single-branch", "origin", name)
        for step in JOBS["notebooks"]["steps"]:
            if "download-artifact" in step.get("uses", ""):
                (tmp_path / name / f"{name}.ipynb").write_text("{}")
            elif "run" in step:
                subprocess.run(
                    ["bash", "-ec", step["run"]], cwd=tmp_path / name, env=env, check=True
                )
        pushed = git("ls-tree", "-r", "--name-only", "notebooks", cwd=tmp_path / "origin")
        assert pushed.split() == [f"{name}.ipynb"]
