"""`python -m nfv_plugin` is `nfvplace`."""

from nfv_plugin.cli.main import main

if __name__ == "__main__":
    main(prog_name="nfvplace")
