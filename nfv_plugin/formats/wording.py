"""Putting counts and other people's text into messages."""


def escaped(text: str) -> str:
    """Text with each control character, line ends included, written as its escape."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    """`1 link`, `2 links`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
