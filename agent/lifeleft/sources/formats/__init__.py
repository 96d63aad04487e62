"""One module for each format. Each has `read(message)`, and an entry in the decoder's table."""
