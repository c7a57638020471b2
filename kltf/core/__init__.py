"""The mathematics: no files, no terminal, no Arrow. Internal; the API is in `kltf`."""
