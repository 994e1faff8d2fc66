"""Beliefs, solvers and the policies that pick beams."""
