import sys

from wamstation.cli import main

sys.exit(main())
