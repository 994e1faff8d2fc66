"""Streaming blocks: ports, parameters and a call into the maths.

Modules here import their maths inside methods, so that listing and checking stay quick.
"""
