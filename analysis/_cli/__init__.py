"""The `sdpflows` command: it parses, calls one library function and prints."""

from analysis._cli.command import main

__all__ = ["main"]
