#!/usr/bin/env bash
# Trains on two hosts with two ranks and one, and compares the policy with that of one rank. The
# hosts are network namespaces, joined only by TCP.
#   two_namespaces.sh [mpich|openmpi]
# It needs root, iproute2, and the environment's sddp and python on PATH. MPICH is the
# environment's, and Open MPI the system's (Debian: openmpi-bin).
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
a=sddp-a-$$ b=sddp-b-$$
trap 'ip netns del $a; ip netns del $b; rm -rf "$work"' EXIT
ip netns add $a
ip netns add $b
ip link add link0 netns $a type veth peer name link0 netns $b
host=1
for space in $a $b; do
  ip -n "$space" address add 10.77.0.$((host++))/24 dev link0
  ip -n "$space" link set link0 up
  ip -n "$space" link set lo up
done

# The launcher takes this for ssh, and calls it with some flags, the host and a command.
cat > "$work/enter" <<END
#!/bin/sh
while [ "\${1#-}" != "\$1" ]; do shift; done
[ "\$1" = 10.77.0.1 ] && space=$a || space=$b
shift
exec ip netns exec \$space unshare --uts sh -c "hostname \$space; \$*"
END
chmod +x "$work/enter"

hosts=10.77.0.1:2,10.77.0.2:1
case ${1:-mpich} in
  mpich)
    launcher=(
      env MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp FI_TCP_IFACE=link0
      mpiexec -launcher ssh -launcher-exec "$work/enter" -localhost 10.77.0.1 -hosts "$hosts"
    ) ;;
  openmpi)
    launcher=(
      env MPI4PY_LIBMPI=libmpi.so.40 mpirun.openmpi --allow-run-as-root --bind-to none
      --mca plm_rsh_agent "$work/enter" --mca pml ob1 --mca btl self,vader,tcp --host "$hosts"
    ) ;;
  *) echo "The MPI is mpich or openmpi, not $1" >&2; exit 2 ;;
esac

# The linear case goes in waves, and the ranks draw the integer one's paths across the hosts.
for example in "lyse --width 32 --waves 2" lyse-mip; do
  read -r name more <<< "$example"
  sddp example "$name" "$work/$name" > /dev/null
  sed -i 's/^weeks = .*/weeks = 4/' "$work/$name/case.toml"
  # shellcheck disable=SC2206
  run=(sddp run "$work/$name/case.toml" --gap 0 --iterations 2 --forward-paths 8 --simulations 8 $more)
  "${run[@]}" --out "$work/$name/one" > /dev/null
  timeout 300 ip netns exec $a "${launcher[@]}" -n 3 "${run[@]}" --out "$work/$name/three" > /dev/null
  python - "$work/$name" <<'END'
import sys
import sddp
from tests.cases import same_policy

one, three = (sddp.Result(f"{sys.argv[1]}/{name}") for name in ("one", "three"))
same = same_policy(one.policy, three.policy) and one.policy.gap == three.policy.gap
same = same and one.water_values.equals(three.water_values)
same = same and one.simulation.totals.tobytes() == three.simulation.totals.tobytes()
where = three.summary["ranks"], three.summary["hosts"]
print(f"{one.summary['name']}: {where[0]} ranks on {where[1]} hosts, the same bits: {same}")
sys.exit(not (same and where == (3, 2)))
END
done
echo "Bytes from the second host: $(ip netns exec $b cat /sys/class/net/link0/statistics/tx_bytes)"
