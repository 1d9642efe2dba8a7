#!/bin/bash
# Trains CASE into OUT, over as many time slots as it takes:  sbatch job.slurm CASE OUT [FLAG...]
# In a job array, %a in any of them is the task's number.
#SBATCH --job-name=sddp
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300

# Load your MPI module and activate the environment that has sddp here.

# If the ranks fail to start, try "srun --mpi=pmix", "srun --mpi=pmi2" or "mpiexec".
launcher=${LAUNCHER:-srun}

this=$SLURM_JOB_ID
if [ "$SLURM_ARRAY_TASK_ID" ]; then
  # One task's SLURM_JOB_ID is that of the whole array.
  this=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
  set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi

$launcher sddp run "${1:?give the case}" --out "${2:?give a folder}" --resume "${@:3}" &
job=$!

# Five minutes before the limit the ranks get SIGUSR1, write a checkpoint and exit with 75.
trap 'kill -USR1 "$job"; waiting=yes' USR1
waiting=yes
while [ "$waiting" ]; do  # a signal ends `wait` early
  waiting=
  wait "$job"
  status=$?
done
if [ "$status" -eq 75 ]; then
  scontrol requeue "$this"
fi
exit "$status"
