"""Learners of beam dynamics."""
