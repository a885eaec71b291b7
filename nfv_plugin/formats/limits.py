"""How large an input may be. Each limit is far above real use; docs/files.md lists them."""

FILE_BYTES = 64_000_000
NESTING = 64
VALUES = 4_000_000
"""Of one file, with YAML aliases expanded."""
NODES = 20_000
LINKS = 100_000
VNF_TYPES = 10_000
CHAINS = 150_000
VNFS_PER_CHAIN = 250
"""NSH counts a chain's visits in eight bits."""
ATTRIBUTES = 10_000
"""Different names of attributes, or columns of a table."""
NAME_CHARACTERS = 256
LARGEST_NUMBER = 1e18
"""Keeps every sum and product of a scenario's numbers finite; its inverse is the least positive one."""


def too_many(what: str, limit: int) -> str:
    """The message for a count over its limit."""
    return f"more than {limit:,} {what}, which is the limit; split the input or make it smaller"
