"""The node's entry point: start, run until a signal, and shut down."""

from __future__ import annotations

import gc
import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from ridgekf_node.errors import InputError
from ridgekf_node.threads import use_one_blas_thread


def main(argv: Sequence[str] | None = None) -> int:
    """Run the node on the parameters in its ROS arguments, and return the exit status."""
    use_one_blas_thread()
    try:
        run_node(sys.argv[1:] if argv is None else argv)
    except InputError as error:
        print(f"ridgekf: error: {error}", file=sys.stderr)
        return 2
    return 0


def run_node(
    ros_arguments: Sequence[str],
    path: Path | None = None,
    overrides: Mapping[str, object] | None = None,
    entry: str | None = None,
) -> None:
    """Run until SIGINT or SIGTERM. ROS's parameters beat the file's, and `overrides` beat both."""
    # A flag, where rclpy's handler would shut the context down under a callback.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))

    from ridgekf_node.ros.live_filter import LiveFilter
    from ridgekf_node.ros.parameter_node import ParameterNode
    from ridgekf_node.ros.session import ros_node
    from ridgekf_node.ros.settings import Settings, read_settings

    def read(node: ParameterNode) -> Settings:
        ros_values = node.ros_overrides() | dict(overrides or {})
        return read_settings(node.full_name, ros_values, ros_arguments, path, entry)

    with ros_node(ros_arguments, read) as (node, settings):
        live = LiveFilter(node, settings)
        gc.freeze()  # a full collection would walk every module, and hold up the output
        try:
            while not signals:
                live.step()
        finally:
            live.close()
    # Launch repeats the terminal's SIGINT, and Python restores the default while it exits.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


if __name__ == "__main__":
    sys.exit(main())
