#!/usr/bin/env bash
# An exact fit on two nodes of four GPUs. Adapt the resources, and submit from a checkout in which
# `pip install ".[cuda]"` has been run in .venv. A requeued job resumes from its checkpoint.
#SBATCH --job-name=gpuclock
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=8
#SBATCH --mem=32G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -euo pipefail
source .venv/bin/activate

# Each task uses all the GPUs of its node; --ntasks-per-node=4 would give them one each.
# Some releases of Slurm do not pass --cpus-per-task on to srun.
# Both folders must be on a file system that every node sees.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" gpuclock fit arabidopsis-3loop \
  examples/arabidopsis-3loop_LD.csv examples/arabidopsis-3loop_LL.csv \
  --light LD12:12 --light LL --thresholds 0.1:0.9:0.02 \
  --checkpoint "out/checkpoint-$SLURM_JOB_ID" --out "out/fit-$SLURM_JOB_ID"
