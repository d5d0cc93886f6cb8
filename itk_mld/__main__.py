"""`python -m itk_mld`."""

import sys

from itk_mld.cli import main

sys.exit(main())
