"""`make paper`: the experiments of Hansen, Plantenga and Kolda, rerun with --plain."""
