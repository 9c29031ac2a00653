"""``python -m jheston``."""

from jheston.cli import main

if __name__ == "__main__":
    main()
