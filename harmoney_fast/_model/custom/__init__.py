"""A user's additions to the model: `hf.Model`, and the loader of its files."""
