#!/bin/bash
#SBATCH --job-name=jheston
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=00:10:00

# One process a node, with a device for each of its cores. For GPUs, ask for one task per GPU instead.
# If a task dies, Slurm ends the others at once, and does not wait for JAX to notice.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=1 \
  python several_machines.py --paths 1000000000
