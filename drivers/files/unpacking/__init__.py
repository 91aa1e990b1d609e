"""Turn a path into chunks of whole lines in UTF-8, whatever its packing and encoding."""
