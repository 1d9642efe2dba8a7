#!/usr/bin/env bash
# Starts a one-node Slurm of its own, and checks two things under it: that a job array requeues only
# the task that ran out of time, and that --ranks works in the shell of `srun --pty`.
# It needs root, Debian's slurmctld, slurmd, slurm-client and munge, and the environment on PATH.
set -euo pipefail

script=$(realpath "$(dirname "$0")/job.slurm")
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
export SLURM_CONF=$work/slurm.conf
daemons=()
trap 'scancel --me; sleep 2; kill "${daemons[@]}"; wait; rm -rf "$work"' EXIT

node=$(hostname -s)
cat > slurm.conf <<END
ClusterName=trial
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES State=UP
END
mkdir state spool
mungekey --create --keyfile munge.key
munged --foreground --force --key-file munge.key --socket "$work/munge.socket" \
  --pid-file "$work/munged.pid" --seed-file "$work/munged.seed" 2> munged.log &
daemons+=($!)
until [ -S munge.socket ]; do sleep 0.2; done
for daemon in slurmctld slurmd; do
  $daemon -D &> $daemon.log &
  daemons+=($!)
done

await() {
  for _ in $(seq 300); do "$@" 2> /dev/null && return; sleep 1; done
  echo "Gave up waiting for: $*" >&2
  tail ./*.log ./*.out >&2
  return 1
}
node_is_idle() { [ "$(sinfo --noheader --format %T)" = idle ]; }
task_has() { scontrol show job "${array}_$1" | grep -q "$2"; }
await node_is_idle

# The second task never ends. As the last one, it has the array's own job number.
for task in 1 2; do
  sddp example lyse case$task > /dev/null
  sed -i 's/^weeks = .*/weeks = 3/; s/^gap = .*/gap = 0\nstall = 0/' case$task/case.toml
done
echo "iterations = 1" >> case1/case.toml
echo "iterations = 1000000000" >> case2/case.toml
array=$(LAUNCHER="srun --mpi=pmi2" sbatch --parsable --array=1-2 --ntasks=2 \
  "$script" case%a/case.toml out%a --simulations 0 --forward-paths 2)
await task_has 1 JobState=COMPLETED
# Slurm warns a task that has under five minutes left.
scontrol update "JobId=${array}_2" TimeLimit=5
await task_has 2 Restarts=1
await task_has 2 JobState=PENDING
task_has 1 JobState=COMPLETED
task_has 1 Restarts=0
grep -q "on 2 ranks" "slurm-${array}_2.out"
ls out1/summary.json out2/checkpoint.h5
echo "Only the task that ran out of time was requeued."
scancel "$array"

typed='sddp run case1/case.toml --out typed --ranks 2 --simulations 0; exit'
script --quiet --return --command "srun -n 2 --pty bash -c 'if [ -t 0 ]; then $typed; fi'" typed.log > /dev/null
grep '"ranks": 2' typed/summary.json
echo "--ranks works in the shell of srun --pty."
