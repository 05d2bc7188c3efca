"""From a model's graph to machine code: optimise, stage, emit and cache."""
