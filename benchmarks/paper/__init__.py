"""`make paper`: the experiments of Hansen, Plantenga and Kolda, beside their figures."""
