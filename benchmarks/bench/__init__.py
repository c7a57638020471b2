"""`make bench`: kltf's speed and quality targets, measured beside its peers."""
