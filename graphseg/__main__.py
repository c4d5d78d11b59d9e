"""``python -m graphseg``."""

from graphseg.cli.main import main

if __name__ == "__main__":
    main()
