"""A run's summary in words, for the terminal and the report alike."""

from typing import Any

_ROWS = (
    ("se_sum", "Spectral efficiency of all users together", "{:.3f}", "bit/s/Hz"),
    ("throughput_sum_mbps", "Throughput of all users together", "{:.1f}", "Mbit/s"),
    ("se_p5", "Worst 5% of passes, at most", "{:.3f}", "bit/s/Hz"),
    ("jain", "Jain's index over users", "{:.3f}", ""),
    ("jain_of_passes", "Jain's index over passes", "{:.3f}", ""),
    ("users_present", "Users at a time", "{:.1f}", ""),
    ("reports_per_frame", "Reports", "{:.1f}", "a frame"),
    ("se_aligned", "Spectral efficiency, strongest pair only", "{:.3f}", "bit/s/Hz"),
    ("se_delivered", "Spectral efficiency delivered", "{:.3f}", "bit/s/Hz"),
    ("se_oracle", "Best pair, no training", "{:.3f}", "bit/s/Hz"),
    ("se_bound", "Best choice of stations, knowing the future", "{:.3f}", "bit/s/Hz"),
    ("outage", "Outage", "{:.2%}", "of the time"),
    ("handovers", "Handovers", "{}", ""),
    ("handovers_per_s", "Handover rate", "{:.3f}", "a second"),
    ("ping_pongs", "Ping-pongs", "{}", ""),
    ("time_of_stay_s", "Time of stay", "{:.2f}", "s"),
    ("handover_failures", "Handover failures", "{}", ""),
    ("handover_failure_rate", "Handover failure rate", "{:.1%}", "of attempts"),
    ("link_failures", "Radio link failures", "{}", ""),
    ("overhead", "Training overhead", "{:.1%}", "of slots"),
    ("alignment_rate", "On the strongest pair", "{:.1%}", "of frames"),
    ("probes_per_frame", "Probes", "{:.2f}", "a frame"),
    ("power_loss_db", "Power loss", "{:.3f}", "dB"),
    ("power_loss_p95_db", "Power loss, 95th percentile", "{:.3f}", "dB"),
    ("within_1db_rate", "Within 1 dB of the best beam", "{:.1%}", "of frames"),
    ("received_snr_db", "Received SNR on the data beam", "{:.1f}", "dB"),
    ("best_snr_db", "SNR of the best beam at full power", "{:.1f}", "dB"),
    ("received_power_dbm", "Received power", "{:.1f}", "dBm"),
    ("throughput_mbps", "Throughput", "{:.1f}", "Mbit/s"),
    ("troubled_frames", "Lost, or near the noise", "{}", "frames"),
    ("kl_divergence", "KL divergence of the last model", "{:.4f}", "nats"),
    ("model_updates", "Models taken", "{}", ""),
    ("episodes", "Episodes scored", "{}", ""),
    ("frames", "Frames scored", "{}", ""),
    ("wall_s", "Time", "{:.2f}", "s"),
)
_SHOWN_ELSEWHERE = {"warnings", "processes", "engine", "interrupted", "format_version"}


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Label, value and unit of each figure that has a meaning, then of what other blocks add."""
    rows = []
    for key, label, form, unit in _ROWS:
        if summary.get(key) is not None:
            width = summary.get(f"{key}_ci95")
            value = form.format(summary[key]) + ("" if width is None else f" ± {width:.3f}")
            rows.append((label, value, unit))
    known = _SHOWN_ELSEWHERE | {row[0] + tail for row in _ROWS for tail in ("", "_ci95")}
    for key, extra in summary.items():
        items = extra.items() if isinstance(extra, dict) else [("", extra)]
        for name, item in items if key not in known else ():
            if item is not None:
                text = f"{item:.4g}" if isinstance(item, float) else str(item)
                rows.append((f"{key} {name}".strip(), text, ""))
    return rows
