"""Environment variables that keep a test process, and its children, alone on loopback DDS."""

import socket
import sys
from pathlib import Path

# Domains above 101 map to Linux's ephemeral ports; the low ones are where people's robots live.
DOMAINS = range(40, 102)
# A claim is a bound TCP port, which the system frees however the process ends. DDS uses UDP.
FIRST_CLAIM_PORT = 29400

_claims: list[socket.socket] = []


def claim_domain() -> int:
    """Return a DDS domain id that no other test process gets while this one lives."""
    for domain in DOMAINS:
        claim = socket.socket()
        try:
            claim.bind(("127.0.0.1", FIRST_CLAIM_PORT + domain))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return domain
    raise RuntimeError(f"other test processes hold every DDS domain in {DOMAINS}")


def loopback_environment() -> dict[str, str]:
    """Return the variables for a newly claimed domain whose discovery stays on this machine."""
    return {
        "ROS_DOMAIN_ID": str(claim_domain()),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_PYTHON_CHECK_FIELDS": "1",
    }


def wheel_prefix() -> Path | None:
    """Return the virtual environment, if ROS is installed in it from wheels."""
    prefix = Path(sys.prefix)
    return prefix if (prefix / "share/ament_index").is_dir() else None
