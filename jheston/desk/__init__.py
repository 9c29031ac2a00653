"""A desk's run: the value of a book, its risk and its scenarios."""
