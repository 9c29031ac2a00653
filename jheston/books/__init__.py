"""Books of trades, and the files that hold them."""
