"""A module for each format, with `read(source)`. `torchsc.file_formats` lists them."""
