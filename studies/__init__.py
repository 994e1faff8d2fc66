"""The batch engine, sweeps, validation and reports."""
