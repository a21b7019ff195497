"""`peak.py FILE COMMAND...` runs the command and writes its peak memory, in MB, to the file.

A child's peak starts from its parent's size, so the parent has to be as small as this one.
"""

import resource
import subprocess
import sys
from pathlib import Path

code = subprocess.call(sys.argv[2:])
unit = 1 if sys.platform == "darwin" else 1024
Path(sys.argv[1]).write_text(
    str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e6)
)
sys.exit(code)
