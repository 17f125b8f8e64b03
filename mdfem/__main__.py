"""`python -m mdfem`, the same as the `mdfem` command."""

from mdfem.cli.main import command

if __name__ == "__main__":
    command()
