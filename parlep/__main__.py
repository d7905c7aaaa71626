"""``python -m parlep`` is the `parlep` command."""

import sys

from parlep.cli import main

sys.exit(main())
