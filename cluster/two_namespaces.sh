#!/usr/bin/env bash
# Trains on two ranks in two network namespaces, joined only by TCP, and compares the policy with
# that of one rank. It needs root, iproute2, and the environment's sddp, python and MPICH on PATH.
set -euo pipefail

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
exec ip netns exec \$space sh -c "\$*"
END
chmod +x "$work/enter"

sddp example lyse "$work" > /dev/null
sed -i 's/^weeks = 104/weeks = 8/' "$work/case.toml"
flags=(--gap 0 --iterations 3 --simulations 8)
sddp run "$work/case.toml" --out "$work/one" "${flags[@]}" > /dev/null
MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp FI_TCP_IFACE=link0 timeout 300 ip netns exec $a \
  mpiexec -launcher ssh -launcher-exec "$work/enter" -localhost 10.77.0.1 -hosts 10.77.0.1,10.77.0.2 \
  -n 2 sddp run "$work/case.toml" --out "$work/two" "${flags[@]}" > /dev/null

python - "$work" "$(ip netns exec $b cat /sys/class/net/link0/statistics/tx_bytes)" <<'END'
import sys
import sddp

one, two = (sddp.Result(f"{sys.argv[1]}/{name}") for name in ("one", "two"))
same = all(one.policy.cuts(t, n).equals(two.policy.cuts(t, n)) for t in range(1, 9) for n in range(1, 8))
sent = int(sys.argv[2])
print(f"ranks: {two.summary['ranks']}, bytes from the second namespace: {sent}, same cuts: {same}")
sys.exit(not (same and two.summary["ranks"] == 2 and sent > 10**6))
END
