"""The parts of a model (process, mean, noise), their parameters and their priors. No PyMC."""
