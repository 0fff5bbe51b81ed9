"""List the bundled cases, or print one to start from."""

from __future__ import annotations

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="print this case's file")


def main(args: argparse.Namespace) -> int:
    from parst import examples

    if args.name is not None:
        # TOML is UTF-8, whatever the terminal's encoding.
        sys.stdout.buffer.write(examples.text(args.name.removesuffix(".toml")).encode())
        return 0
    names = examples.names()
    width = max(map(len, names)) + 2
    for name in names:
        print(f"{name:<{width}}{examples.description(name)}")
    print("\nSolve one with `parst NAME`, or copy it with `parst examples NAME > my.toml`.")
    return 0
