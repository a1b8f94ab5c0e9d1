import sys

from semitrial.cli import main

sys.exit(main())
