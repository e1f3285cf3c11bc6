"""Whether a network works as its INP has it, and reference controls where it does not."""
