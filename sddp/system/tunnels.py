"""Two-way tunnels between reservoirs, and limits on how fast a release can change."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from sddp.model.expression import Expression, Operand, as_expression
from sddp.model.stage import Stage
from sddp.system.hydro import Hydro
from sddp.system.schema import Amount, PlaceError, Table
from sddp.system.steps import Steps


class Tunnel(Table):
    """A tunnel or canal that can move water either way. Only its capacity limits it, not heads."""

    source: str = Field(alias="from")
    """A reservoir."""
    to: str
    """A reservoir."""
    max_flow_m3s: Amount
    """In the direction of `to`."""
    max_reverse_flow_m3s: Amount | None = None
    """As `max_flow_m3s` unless given."""

    @property
    def max_reverse_flow(self) -> float:
        return self.max_flow_m3s if self.max_reverse_flow_m3s is None else self.max_reverse_flow_m3s

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.source == self.to:
            raise PlaceError(f"the tunnel leads from '{self.to}' to itself", "to")
        return self


def add_tunnels(
    stage: Stage, tunnels: Mapping[str, Tunnel], steps: Steps, inflow: Mapping[str, Operand]
) -> tuple[dict[str, Expression], dict[str, Operand]]:
    """Each tunnel's flow, and the reservoirs' inflow with what the tunnels bring and take."""
    flows, total = {}, dict(inflow)
    for name, tunnel in tunnels.items():
        flows[name] = flow = stage.control(
            f"_tunnel {name}", len(steps), lower=-tunnel.max_reverse_flow, upper=tunnel.max_flow_m3s
        )
        total[tunnel.source] = -flow + total.get(tunnel.source, 0.0)
        total[tunnel.to] = flow + total.get(tunnel.to, 0.0)
    return flows, total


def release(hydro: Hydro, reservoir: str) -> Expression:
    """What a reservoir lets down through its stations, waterways and bypass."""
    ways = (r for r in hydro.flow if r.source == reservoir and r.kind not in ("spill", "pump"))
    return sum((hydro.flow[route] for route in ways), as_expression(np.zeros(len(hydro.pumping))))
