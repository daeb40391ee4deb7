"""What the benchmark compares gpuclock with."""
