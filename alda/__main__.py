import sys

from alda.cli.main import main

sys.exit(main())
