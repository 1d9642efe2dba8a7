#!/usr/bin/env bash
# Trains on two ranks of the system's Open MPI (Debian: openmpi-bin) and compares the water values
# with those of one rank. It needs the environment's sddp on PATH.
set -euo pipefail

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

sddp example lyse "$work" > /dev/null
sed -i 's/^weeks = 104/weeks = 8/' "$work/case.toml"
run=(sddp run "$work/case.toml" --gap 0 --iterations 2 --simulations 8)
"${run[@]}" --out "$work/one" > /dev/null
# The variable makes mpi4py pass over the mpich wheel, if that is installed too.
MPI4PY_LIBMPI=libmpi.so.40 mpirun.openmpi --oversubscribe -n 2 "${run[@]}" --out "$work/two" > /dev/null
grep '"ranks": 2' "$work/two/summary.json"
cmp "$work/one/water_values.csv" "$work/two/water_values.csv"
echo "The water values are the same."
