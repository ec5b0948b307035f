"""The scripts behind the figures in docs/. `suite` is for asv, and `shared` serves both."""

import sys
from pathlib import Path

# asv puts this folder alone on the path. The testbed comes last, so that it hides no installed fastadapt.
sys.path.append(str(Path(__file__).parent.parent))
