"""The files that gpuclock reads and writes: models, studies, results and exports."""
