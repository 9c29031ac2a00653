"""From quote files to a clean chain: decoding, layouts, forwards and filters."""

from jheston.quotes.chain import Chain, demo_chain, read_chain
from jheston.quotes.errors import QuoteFileError

__all__ = ["Chain", "QuoteFileError", "demo_chain", "read_chain"]
