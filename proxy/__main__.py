"""`cms-proxy`, or `python -m proxy`."""

import gc


def main() -> None:
    # Imports make little garbage, and looking for it slows every start.
    gc.disable()
    from proxy import cli

    gc.freeze()
    gc.enable()
    cli.main(prog_name="cms-proxy")


if __name__ == "__main__":
    main()
