"""Which release this is, and what it says of a later one's files."""

from numbers import Integral


def release() -> str:
    from importlib import metadata

    try:
        return metadata.version("sddp-hydro")
    except metadata.PackageNotFoundError:
        return "unknown"


def newer_format(version: object, known: int) -> str:
    """Why a file of this format version cannot be read, or nothing if it is not too new."""
    if not isinstance(version, Integral) or int(version) <= known:
        return ""
    return (
        f"it has format version {version}, and this release reads up to {known}. Upgrade sddp-hydro"
    )
