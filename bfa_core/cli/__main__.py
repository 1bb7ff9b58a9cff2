"""`python -m bfa_core.cli`."""

from bfa_core.cli import main

if __name__ == "__main__":
    main(prog_name="bfa")
