"""The batch evaluator behind `score`, `simulate` and `sweep`."""
