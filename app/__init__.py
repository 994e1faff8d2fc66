"""Streaming blocks for millimetre-wave beam training and tracking."""
