"""One module for each command: it parses, calls `kltf.api`, and prints."""
