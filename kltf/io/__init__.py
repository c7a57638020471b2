"""Files in and out. Internal; the API is in `kltf`."""
