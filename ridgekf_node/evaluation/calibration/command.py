"""Calibrates on one bag, and writes the results."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

from ridgekf_node import __version__
from ridgekf_node.bags.window import WHOLE, Window
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.calibration.passes import Calibration
from ridgekf_node.evaluation.calibration.results import Row, rows_of
from ridgekf_node.evaluation.replay.folder import SUMMARY, result_folder
from ridgekf_node.evaluation.replay.run import Recording
from ridgekf_node.evaluation.replay.summary import Summary, write_summary
from ridgekf_node.parameters import Config, dump_parameters

FORMAT_VERSION = 1
CALIBRATED, REPORT = "calibrated.yaml", "report.html"


def calibrate(
    bag: Path, config: Config, out: Path, force: bool = False, window: Window = WHOLE
) -> tuple[Summary, list[Row]]:
    """Write the calibrated file, the summary and, where plotly is installed, the report."""
    if not config.vehicle:
        raise InputError(
            "calibrate needs vehicle to be set: `ridgekf init BAG` writes a file that has it"
        )
    with result_folder(out, (CALIBRATED, REPORT), force, bag) as folder:
        recording = Recording.load(bag, config, window=window)
        calibration = Calibration(recording, config).run()
        rows = list(rows_of(calibration.found.values()))
        if all(row.advice for row in rows):
            raise InputError(_too_little(bag, calibration, rows))
        summary: Summary = {
            "format_version": FORMAT_VERSION,
            "ridgekf_version": __version__,
            "bag": bag.resolve().name,
            "seconds": calibration.seconds,
            "distance": calibration.distance,
            "warnings": recording.warnings,
            "found": {
                row.name: {"given": row.given, "value": row.value, "sigma": row.sigma}
                for row in rows
                if not row.advice
            },
            "undetermined": [row.name for row in rows if row.advice],
            "advice": {row.name: row.advice for row in rows if row.advice},
            "changes": calibration.changes,
        }
        text = dump_parameters(config.given | calibration.changes)
        (folder / CALIBRATED).write_text(text, "utf-8")
        if find_spec("plotly"):
            from ridgekf_node.evaluation.calibration.page import calibration_report

            (folder / REPORT).write_bytes(calibration_report(summary, rows))
        write_summary(folder / SUMMARY, summary)
    return summary, rows


def _too_little(bag: Path, calibration: Calibration, rows: list[Row]) -> str:
    if not rows:
        return (
            "there is nothing to calibrate: it takes two sensors that see the same motion, such as "
            "wheels and an IMU, or either and a sensor of position"
        )
    return (
        f"{bag} shows too little to calibrate anything: the robot covers "
        f"{calibration.distance:.1f} m in {calibration.seconds:.0f} s, and no error stands out, so "
        "keep your file as it is. To calibrate, record two minutes of figures of eight at changing "
        "speeds, best with a sensor of position that is good to a few centimetres"
    )
