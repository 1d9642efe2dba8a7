"""The watercourse as a drawing: reservoirs above those that they run into."""

from dataclasses import dataclass

from sddp.system.parts import SEA
from sddp.system.watercourse import Watercourse

_ACROSS, _DOWN, _BOX, _MARGIN = 200, 112, 22, 36
_CLEARANCE = 88
"""From the middle of a box to a line that passes it."""
_Point = tuple[float, float]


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


def _places(course: Watercourse) -> dict[str, _Point]:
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
    left, places = {SEA: 0}, dict[str, _Point]()
    for name in [SEA, *course.from_the_sea_up]:
        edge = left[name]
        places[name] = (
            _ACROSS * (edge + width[name] / 2),
            _MARGIN + _DOWN * (max(level.values()) - level[name]),
        )
        for feeder in feeders[name]:
            left[feeder], edge = edge, edge + width[feeder]
    return places


def _path(start: _Point, end: _Point, boxes: list[_Point]) -> str:
    """It goes round the boxes on its way, as it would seem to feed one that it passed behind."""
    (x, y), (to_x, to_y), points = start, end, [start]
    way = 1 if to_y > y else -1
    for level in sorted({b[1] for b in boxes if min(y, to_y) < b[1] < max(y, to_y)})[::way]:
        (x, y), row = points[-1], [b[0] for b in boxes if b[1] == level]
        sides = [x + (to_x - x) * (level + k * _BOX - y) / (to_y - y) for k in (-1, 1)]
        for middle in row:
            if min(sides) < middle + _CLEARANCE and max(sides) > middle - _CLEARANCE:
                lane = middle + (_CLEARANCE if sum(sides) / 2 > middle else -_CLEARANCE)
                points += [(lane, level - way * _BOX), (lane, level + way * _BOX)]
                break
    return "".join(f"L{x:g},{y:g}" for x, y in [*points[1:], end])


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
    centres = list(places.values())
    for route in course.routes:
        (x, y), (to_x, to_y) = places[route.source], places[route.target]
        y, to_y = (y - _BOX, to_y + _BOX) if to_y < y else (y + _BOX, to_y - _BOX)
        if route.kind == "station":
            box = stations[route.name]
            dot = box.x, box.y
            path = _path((x, y), dot, centres) + _path(dot, (to_x, to_y), centres)
            arrows.append((route.kind, f"M{x},{y}{path}"))
        elif route.kind in ("waterway", "pump") or (route.source, route.target) not in main:
            side = {"waterway": 0, "pump": -60, "spill": -30, "bypass": -45}[route.kind]
            path = _path((x + side, y), (to_x + side, to_y), centres)
            arrows.append((route.kind, f"M{x + side},{y}{path}"))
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
