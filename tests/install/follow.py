"""Follow pages of the manual in the working folder: `python follow.py PAGE...`.

A block of code whose first line is a comment with a file's name is saved under that name. Every
other block of shell commands or of Python is run, with the programs that PATH finds.
"""

import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMANDS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": ["python", "-c"]}

for page in sys.argv[1:]:
    for language, code in BLOCK.findall(Path(page).read_text(encoding="utf-8")):
        if named := re.match(r"# ([\w.]+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language in COMMANDS:
            print(code, flush=True)
            subprocess.run([*COMMANDS[language], code], check=True)
