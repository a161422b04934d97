import sys

from vlp_localizer.cli.main import main

sys.exit(main())
