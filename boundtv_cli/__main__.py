"""`python -m boundtv_cli` is `boundtv`."""

from boundtv_cli.cli.main import main

if __name__ == "__main__":
    main(prog_name="boundtv")
