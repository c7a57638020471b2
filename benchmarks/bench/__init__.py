"""`make bench`: the speed and the minima of kltf, beside a release and the peers."""
