"""The files that gpuclock reads and writes: tables, models, studies, results and exports."""
