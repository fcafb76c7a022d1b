"""``python -m glmmtree``."""

from glmmtree.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
