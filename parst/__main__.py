"""python -m parst"""

import sys

from parst.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
