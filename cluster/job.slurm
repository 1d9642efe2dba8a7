#!/bin/bash
# Trains CASE into OUT, over as many time slots as it takes:  sbatch job.slurm CASE OUT
#SBATCH --job-name=sddp
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300

# Load your MPI module and activate the environment that has sddp here.

# Five minutes before the limit the ranks get SIGUSR1, write a checkpoint and exit with 75.
srun sddp run "$1" --out "$2" --resume
status=$?
if [ "$status" -eq 75 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
