"""What `pip install` with some extras would leave out of this environment."""

from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def installed_by(requirement, seen):
    """Add the (distribution, extra) pairs that pip would install for a requirement."""
    for extra in "", *requirement.extras:
        if (key := (canonicalize_name(requirement.name), extra)) not in seen:
            seen.add(key)
            for text in metadata.requires(requirement.name) or ():
                needed = Requirement(text)
                if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                    installed_by(needed, seen)
    return seen


def absent_packages(extras):
    """Return the importable names that are here, but that these extras do not bring."""
    present = {name for name, _ in installed_by(Requirement(f"ridgekf_node[{extras}]"), set())}
    return {
        package
        for package, owners in metadata.packages_distributions().items()
        if not present & {*map(canonicalize_name, owners)}
    }
