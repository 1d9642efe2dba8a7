"""The watercourse as a drawing: reservoirs above those that they run into."""

from dataclasses import dataclass

from sddp.system.parts import SEA
from sddp.system.watercourse import Watercourse

_ACROSS, _DOWN, _BOX, _MARGIN = 200, 112, 22, 36


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    name: str
    note: str


@dataclass(frozen=True)
class Drawing:
    width: float
    height: float
    reservoirs: list[Box]
    stations: list[Box]
    arrows: list[tuple[str, str]]
    """The kind of route, and its SVG path."""


def _places(course: Watercourse) -> dict[str, tuple[float, float]]:
    """Each branch gets its own columns, and a reservoir stands under the middle of its feeders."""
    level, feeders = {SEA: 0}, {name: list[str]() for name in (*course.reservoirs, SEA)}
    for name in course.from_the_sea_up:
        targets = [route.target for route in course.downhill if route.source == name]
        level[name] = 1 + max(level[target] for target in targets)
    for name in course.reservoirs:
        feeders[next(r.target for r in course.downhill if r.source == name)].append(name)
    width: dict[str, int] = {}
    for name in [*reversed(course.from_the_sea_up), SEA]:
        width[name] = max(sum(width[feeder] for feeder in feeders[name]), 1)
    left, places = {SEA: 0}, dict[str, tuple[float, float]]()
    for name in [SEA, *course.from_the_sea_up]:
        edge = left[name]
        places[name] = (
            _ACROSS * (edge + width[name] / 2),
            _MARGIN + _DOWN * (max(level.values()) - level[name]),
        )
        for feeder in feeders[name]:
            left[feeder], edge = edge, edge + width[feeder]
    return places


def draw(course: Watercourse) -> Drawing:
    places, stations, arrows = _places(course), {}, []
    for k, (name, station) in enumerate(course.stations.items()):
        twins = sum(
            other.sources == station.sources for other in list(course.stations.values())[:k]
        )
        x = sum(places[source][0] for source in station.sources) / len(station.sources)
        y = max(places[source][1] for source in station.sources) + _DOWN / 2
        stations[name] = Box(x + 0.45 * _ACROSS * twins, y, name, f"{station.capacity_mw:.4g} MW")
    main = {
        (route.source, route.target)
        for route in course.routes
        if route.kind in ("station", "waterway")
    }
    for route in course.routes:
        (x, y), (to_x, to_y) = places[route.source], places[route.target]
        y, to_y = (y - _BOX, to_y + _BOX) if to_y < y else (y + _BOX, to_y - _BOX)
        if route.kind == "station":
            box = stations[route.name]
            arrows.append((route.kind, f"M{x},{y}L{box.x},{box.y}L{to_x},{to_y}"))
        elif route.kind in ("waterway", "pump") or (route.source, route.target) not in main:
            side = {"waterway": 0, "pump": -60, "spill": -30, "bypass": -45}[route.kind]
            arrows.append((route.kind, f"M{x + side},{y}L{to_x + side},{to_y}"))
    for tunnel in getattr(course, "tunnels", {}).values():
        (x, y), (to_x, to_y) = places[tunnel.source], places[tunnel.to]
        arrows.append(("tunnel", f"M{x},{y}L{to_x},{to_y}"))
    boxes = [Box(*places[n], n, f"{r.capacity_mm3:.4g} Mm³") for n, r in course.reservoirs.items()]
    boxes.append(Box(*places[SEA], "Sea", ""))
    return Drawing(
        2 * places[SEA][0] + _ACROSS / 2,
        places[SEA][1] + _MARGIN,
        boxes,
        list(stations.values()),
        arrows,
    )
