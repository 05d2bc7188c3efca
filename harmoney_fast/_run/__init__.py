"""From a call to a result: the resolver, the driver, the evaluator and its workers."""

__all__ = ["api", "driver", "evaluator", "growing", "reruns", "resolve", "workers"]
