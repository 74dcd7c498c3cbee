"""`python -m pymor_subsample`."""

import sys

from .cli import main

sys.exit(main())
