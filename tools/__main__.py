"""Start a task, under another Python if this one is too old or too new for the pins."""

import subprocess
import sys

from . import ROOT, interpreter

if __name__ == "__main__":
    if interpreter.running_version() in interpreter.SUPPORTED:
        from .tasks import main  # an old Python could not even read it

        sys.exit(main())
    command = [*interpreter.find_supported(), "-m", "tools", *sys.argv[1:]]
    sys.exit(subprocess.call(command, cwd=ROOT))
