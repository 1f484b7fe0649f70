"""`python -m pypsa_regfreq.cli`, for where `regfreq` is not on the path."""

from pypsa_regfreq.cli import main

if __name__ == "__main__":
    main(prog_name="regfreq")
